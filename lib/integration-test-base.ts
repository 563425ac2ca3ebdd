import type { INestApplication, Type } from '@nestjs/common';
import { configOf, type Config, type Environment } from './app/environment.js';
import { Lifetime } from './app/lifetime.js';
import type { RootModule } from './app/root-module.js';
import type { Auth } from './auth/auth.js';
import type { Plugin } from './core/plugin.js';
import type { DatabaseSchema } from './database/orms/database-schema.js';
import type { DataSource, DataSourceOptions } from './internals/typeorm-types.js';
import { DatabaseStrategy } from './database/strategies/database-strategy.js';
import type { Caller, Calls } from './http/call-types.js';
import type { Client, ClientOptions } from './http/client.js';
import type { OpenMountedRoute, OpenRoute, Route } from './http/routes.js';
import { SuiteClients } from './lifecycle/suite-clients.js';
import { Suite } from './lifecycle/suite.js';
import { defaultServer, type DatabaseServer } from './servers/database-server.js';
import { getAll, getOne, resolveScoped } from './services/resolve.js';
import type { Services, Token } from './services/services.js';
import { stub } from './services/stub.js';
import type { Logs } from './telemetry/logs.js';
import type { Queries } from './telemetry/queries.js';
import type { Spans } from './telemetry/spans.js';

type Hook = void | Promise<void>;

/**
 * Extend it once for your app: it boots the app unchanged, and isolates each test.
 * @example
 * class AppTest extends IntegrationTestBase {
 *   override entryPoint = () => import('../src/main.js');
 * }
 */
export class IntegrationTestBase {
  /**
   * Imports the file that boots the app in production.
   * @example override entryPoint = () => import('../src/main.js');
   */
  entryPoint?: () => unknown;
  /**
   * Takes the place of `entryPoint`, with a module, module metadata, or a function that imports a module.
   * @example override rootModule = () => import('../src/app.module.js');
   */
  rootModule?: RootModule;
  /**
   * How long one booted app lives. Default: `Lifetime.Suite`.
   * @example override lifetime = Lifetime.Test;
   */
  lifetime: Lifetime = Lifetime.Suite;
  /**
   * What database each test sees. Default: the suite's own, which is never cleaned.
   * @example override databaseStrategy = DatabaseStrategy.reset();
   */
  databaseStrategy: DatabaseStrategy = DatabaseStrategy.default();
  /**
   * Where the test databases are made. Default: `TESTBED_DATABASE_URL`, or else an embedded server.
   * @example override databaseServer = DatabaseServer.at('postgres://postgres@localhost/postgres');
   */
  databaseServer: DatabaseServer = defaultServer;
  /**
   * How to build the schema, which an app without TypeORM has to say. With it, the app's SQL clients go to
   * the test database.
   * @example override databaseSchema = DatabaseSchema.prisma();
   */
  databaseSchema?: DatabaseSchema = undefined;
  /**
   * A variable that gets the test database's URL before the app is imported, for clients other than pg and
   * mysql2.
   * @example override databaseUrlVariable = 'DATABASE_URL';
   */
  databaseUrlVariable?: string = undefined;
  /**
   * The PostgreSQL extensions to create before the schema, where production gets them outside the migrations.
   * @example override databaseExtensions = ['vector', 'pg_trgm'];
   */
  databaseExtensions: readonly string[] = [];
  /**
   * A shell command that fills the test database before the app starts, with rows that every test finds.
   * @example override seedCommand = 'npm run seed';
   */
  seedCommand?: string = undefined;
  /**
   * Whether PostgreSQL's row-level security applies to the app, where the test server's account would bypass
   * it. Default: `true`.
   * @example override rowLevelSecurity = false;
   */
  rowLevelSecurity: boolean = true;
  /**
   * The names of the tracers to capture, in which `*` stands for any text. Default: all.
   * @example override spanSources = ['shop'];
   */
  spanSources: readonly string[] = ['*'];
  /**
   * Whether the jobs of `@nestjs/schedule` fire by themselves. Default: `false`.
   * @example override scheduledJobs = true;
   */
  scheduledJobs: boolean = false;
  /**
   * Whether the memory of `@nestjs/throttler`, cache-manager and MikroORM is put back after each test.
   * Default: `false`.
   * @example override resetMemory = true;
   */
  resetMemory: boolean = false;

  readonly #suite = new Suite(this);
  readonly #clients = new SuiteClients(this.#suite);

  /** @internal */
  static suiteOf(instance: IntegrationTestBase): Suite {
    return instance.#suite;
  }

  /**
   * Sets variables, before the app is imported.
   * @example override configureEnvironment(env: Environment) { env.JWT_SECRET = 'for tests only'; }
   */
  configureEnvironment(_env: Environment): Hook {}
  /**
   * Replaces and adds providers and modules.
   * @example
   * override configureServices(services: Services) { services.replace(Mailer).useClass(FakeMailer); }
   */
  configureServices(_services: Services): Hook {}
  /**
   * Says how test identities reach the app.
   * @example override configureAuth(auth: Auth) { auth.claims({ roles: ['customer'] }); }
   */
  configureAuth(_auth: Auth): Hook {}
  /**
   * Adds steps that every typed call goes through.
   * @example override configureCalls(calls: Calls) { calls.use((call) => (call.query.currency = 'EUR')); }
   */
  configureCalls(_calls: Calls): Hook {}
  /**
   * Changes the app, just before its `init()`.
   * @example override configureApp(app: INestApplication) { app.setGlobalPrefix('api'); }
   */
  configureApp(_app: INestApplication): Hook {}
  /**
   * Returns changed options for the data source of that name.
   * @example override configureDatabase(options: DataSourceOptions) { return { ...options, cache: false }; }
   */
  configureDatabase(
    options: DataSourceOptions,
    _name: string,
  ): DataSourceOptions | Promise<DataSourceOptions> {
    return options;
  }
  /**
   * Runs once, with the app up, and writes the baseline: the rows that every test starts from.
   * @example
   * override async seed() {
   *   await this.database.manager.save(Product, { sku: 'tea', name: 'Tea', priceCents: 450, stock: 3 });
   * }
   */
  seed(): Hook {}
  /**
   * Runs before each test, inside its isolation.
   * @example override beforeEach() { this.signIn({ sub: '1' }); }
   */
  beforeEach(): Hook {}
  /**
   * Runs after each test, inside its isolation.
   * @example override afterEach() { this.queries.assertMaxRepeats(3); }
   */
  afterEach(): Hook {}

  /**
   * Joins a plugin to the lifecycle, in a field of the class, and gives its handle.
   * @example redis = this.use(redis());
   */
  use<Handle extends object>(plugin: Plugin<Handle>): Handle {
    return this.#suite.use(plugin);
  }

  /**
   * Boots and seeds the app, which `useTestbed` does for you. After a failure, nothing is left to stop.
   * @example await t.start();
   */
  start(): Promise<void> {
    return this.#suite.start();
  }
  /**
   * Begins a test's isolation and records, which `useTestbed` does for you.
   * @example await t.beginTest();
   */
  beginTest(): Promise<void> {
    return this.#suite.beginTest();
  }
  /**
   * Undoes the test, which `useTestbed` does for you. It rejects when the test broke its isolation.
   * @example await t.endTest();
   */
  endTest(): Promise<void> {
    return this.#suite.endTest();
  }
  /**
   * Closes the app and removes all that was made for it, which `useTestbed` does for you.
   * @example await t.stop();
   */
  stop(): Promise<void> {
    return this.#suite.stop();
  }
  /**
   * Adds clean-up for what a hook started, to run after the app has closed.
   * @example t.onStop(() => payServer.close());
   */
  onStop(cleanUp: () => unknown): void {
    this.#suite.testbed('onStop()').undo.push(cleanUp);
  }
  /**
   * The requests, logs and spans of the running or last test, as `useTestbed` prints them on a failure.
   * @example console.log(t.failureReport());
   */
  failureReport(): string {
    return this.#suite.report();
  }

  /**
   * Waits until the requests, statements, short timers and due jobs that this test has started are done. It
   * fails after `timeout` milliseconds, by default 4000.
   * @example await t.settled();
   */
  async settled({ timeout }: { timeout?: number } = {}): Promise<void> {
    return this.#suite.running('settled()').testbed.settled(timeout);
  }

  /**
   * The running Nest application.
   * @example const server = t.app.getHttpServer();
   */
  get app(): INestApplication {
    return this.#suite.running('app').app;
  }
  /**
   * The app's address, such as `http://127.0.0.1:40123`.
   * @example await fetch(`${t.url}/api/products`);
   */
  get url(): string {
    return this.#clients.endpoint('url').url;
  }
  /**
   * The free port that a TCP or gRPC microservice has been given. With several, name the one that it asks for.
   * @example const address = `127.0.0.1:${t.microservicePort()}`;
   */
  microservicePort(configured?: number): number {
    return this.#suite.running('microservicePort()').testbed.microservicePort(configured);
  }
  /**
   * The app's `ConfigService`, or the environment when it has none.
   * @example expect(t.config.get('JWT_SECRET')).toBe('for tests only');
   */
  get config(): Config {
    return configOf(this.#suite.running('config').app);
  }
  /**
   * Gives a provider, from any module.
   * @example const orders = t.get(OrdersService);
   */
  get<T = unknown>(token: Token<T>): T {
    const { app, scope } = this.#suite.running('get()');
    return getOne(app, scope, token);
  }
  /**
   * Gives every copy of a provider that several modules list.
   * @example expect(t.getAll(Mailer)).toHaveLength(1);
   */
  getAll<T = unknown>(token: Token<T>): T[] {
    return getAll(this.#suite.running('getAll()').app, token);
  }
  /**
   * Gives a request-scoped or transient provider. All that one test resolves are of one request scope.
   * @example const orders = await t.resolve(OrdersService, { user: { id: 1 } });
   */
  async resolve<T = unknown>(token: Token<T>, request?: object): Promise<T> {
    const { app, scope } = this.#suite.running('resolve()');
    return resolveScoped(app, scope, token, request);
  }
  /**
   * Sets members of a provider until the test ends.
   * @example t.stub(Payments, { charge: async () => 'payment-2' });
   */
  stub<T = Record<string, unknown>>(token: Token<T>, members: Partial<T> & object): void {
    const { app, scope } = this.#suite.inTest('stub()');
    stub(app, scope, token, members);
  }
  /**
   * Runs a job of `@nestjs/schedule`, by its name or as `Class.method`.
   * @example await t.runJob('StockService.reorder');
   */
  async runJob(name: string): Promise<void> {
    const { testbed, app } = this.#suite.running('runJob()');
    return testbed.jobs.run(app, name);
  }

  /**
   * An anonymous client, new for each test.
   * @example await t.client.get('/api/products').expect(200);
   */
  get client(): Client {
    return this.#clients.ofTest();
  }
  /**
   * Makes a client with its own cookies, default headers and identity.
   * @example admin = this.createClient({ claims: { sub: '1', roles: ['admin'] } });
   */
  createClient(options: ClientOptions = {}): Client {
    return this.#clients.create(options);
  }
  /**
   * Makes a client whose claims go through the app's own validation.
   * @example await t.as({ sub: '1' }).post('/api/orders').send({ sku: 'tea' }).expect(201);
   */
  as(claims: object = {}): Client {
    return this.#clients.as({ claims });
  }
  /**
   * Makes a client whose `request.user` is `user`.
   * @example await t.asUser({ id: 1, roles: ['customer'] }).get('/api/orders/1');
   */
  asUser(user: unknown): Client {
    return this.#clients.as({ user });
  }
  /**
   * Gives `client` these claims until the test ends.
   * @example t.signIn({ sub: '1', roles: ['admin'] });
   */
  signIn(claims: object = {}): void {
    this.#clients.signIn(claims);
  }
  /**
   * Makes a bare test token, for a GraphQL or WebSocket client.
   * @example const authorization = `Bearer ${t.tokenFor({ sub: '1' })}`;
   */
  tokenFor(claims: object = {}): string {
    return this.#suite.running('tokenFor()').testbed.auth.tokenFor(claims);
  }
  /**
   * Gives a controller's methods as real, typed requests.
   * @example const { body } = await t.call(ProductsController).findOne('tea').expect(200);
   */
  call<C>(controller: Type<C>, client: Client = this.client): Caller<C> {
    return this.#clients.call(controller, client);
  }
  /**
   * The app's HTTP routes.
   * @example expect(t.routes.map((route) => route.path)).toContain('/api/orders/:id');
   */
  get routes(): Route[] {
    return this.#clients.routes();
  }
  /**
   * Really calls every route, anonymously, and gives those that answer neither 401 nor 403.
   * @example const openPaths = (await t.auditRoutes()).map((route) => route.path);
   */
  auditRoutes(): Promise<OpenRoute[]>;
  /**
   * With `mounted`, also calls the routes that are put straight on the adapter, which have no controller.
   * @example const open = await t.auditRoutes({ mounted: true });
   */
  auditRoutes(options: { mounted?: boolean }): Promise<OpenMountedRoute[]>;
  auditRoutes({ mounted = false } = {}): Promise<OpenMountedRoute[]> {
    return this.#clients.audit({ withMounted: mounted });
  }

  /**
   * The app's default `DataSource`. Without TypeORM, it serves only as the subject of `toHaveRow`.
   * @example expect(await t.database.getRepository(Order).count()).toBe(1);
   */
  get database(): DataSource {
    const { testbed, app } = this.#suite.running('database');
    return testbed.database.dataSource(app);
  }
  /**
   * Gives the app's `DataSource` of that name.
   * @example await t.dataSource('reports').query('SELECT * FROM sales');
   */
  dataSource(name: string): DataSource {
    const { testbed, app } = this.#suite.running('dataSource()');
    return testbed.database.dataSource(app, name);
  }

  /**
   * This test's spans.
   * @example expect(t.spans).toHaveSpan('order.place');
   */
  get spans(): Spans {
    return this.#suite.testbed('spans').telemetry.spans;
  }
  /**
   * This test's log lines.
   * @example expect(t.logs).toHaveLogged('Charging 450 cents');
   */
  get logs(): Logs {
    return this.#suite.testbed('logs').telemetry.logs;
  }
  /**
   * This test's SQL.
   * @example expect(t.queries.count('INSERT')).toBe(1);
   */
  get queries(): Queries {
    return this.#suite.testbed('queries').telemetry.queries;
  }
}
