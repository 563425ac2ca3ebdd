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

/** Extend it once for your app: it boots the app unchanged, and isolates each test. */
export class IntegrationTestBase {
  /** Runs the app's own bootstrap: `() => import('../src/main.js')`. */
  entryPoint?: () => unknown;
  /** Instead of `entryPoint`: a module, module metadata, or a function that imports a module. */
  rootModule?: RootModule;
  /** How long one booted app lives. */
  lifetime: Lifetime = Lifetime.Suite;
  /** What database each test sees. */
  databaseStrategy: DatabaseStrategy = DatabaseStrategy.default();
  /** Where the test databases are made. */
  databaseServer: DatabaseServer = defaultServer;
  /** How to build the schema, which an app without TypeORM has to say. With it, the app's SQL clients go to the test database. */
  databaseSchema?: DatabaseSchema = undefined;
  /** A variable that gets the test database's URL before the app is imported, for clients other than pg and mysql2. */
  databaseUrlVariable?: string = undefined;
  /** A shell command that fills the test database before the app starts. Its rows are a part of the baseline. */
  seedCommand?: string = undefined;
  /** Whether PostgreSQL's row-level security applies to the app, where the test server's account would bypass it. */
  rowLevelSecurity: boolean = true;
  /** The tracer names to capture. `*` stands for any text. */
  spanSources: readonly string[] = ['*'];
  /** Whether the jobs of `@nestjs/schedule` fire by themselves. */
  scheduledJobs: boolean = false;
  /** Whether the memory of `@nestjs/throttler`, cache-manager and MikroORM is put back after each test. */
  resetMemory: boolean = false;

  readonly #suite = new Suite(this);
  readonly #clients = new SuiteClients(this.#suite);

  /** @internal */
  static suiteOf(instance: IntegrationTestBase): Suite {
    return instance.#suite;
  }

  /** Sets variables, before the app is imported. */
  configureEnvironment(_env: Environment): Hook {}
  /** Replaces and adds providers and modules. */
  configureServices(_services: Services): Hook {}
  /** Says how test identities reach the app. */
  configureAuth(_auth: Auth): Hook {}
  /** Adds steps that every typed call goes through. */
  configureCalls(_calls: Calls): Hook {}
  /** Changes the app, just before its `init()`. */
  configureApp(_app: INestApplication): Hook {}
  /** Returns changed options for the data source of that name. */
  configureDatabase(
    options: DataSourceOptions,
    _name: string,
  ): DataSourceOptions | Promise<DataSourceOptions> {
    return options;
  }
  /** Runs once, with the app up. What it writes is the baseline of every test. */
  seed(): Hook {}
  /** Runs before each test, inside its isolation. */
  beforeEach(): Hook {}
  /** Runs after each test, inside its isolation. */
  afterEach(): Hook {}

  /** In a field: joins a plugin to the lifecycle, and gives its handle. `redis = this.use(redis())`. */
  use<Handle extends object>(plugin: Plugin<Handle>): Handle {
    return this.#suite.use(plugin);
  }

  /** Boots and seeds the app. After a failure, nothing is left to stop. */
  start(): Promise<void> {
    return this.#suite.start();
  }
  /** Begins a test's isolation and records. */
  beginTest(): Promise<void> {
    return this.#suite.beginTest();
  }
  /** Undoes the test. It rejects when the test broke its isolation. */
  endTest(): Promise<void> {
    return this.#suite.endTest();
  }
  /** Closes the app, and removes all that was made for it. */
  stop(): Promise<void> {
    return this.#suite.stop();
  }
  /** Adds clean-up for what a hook started. It runs after the app has closed. */
  onStop(cleanUp: () => unknown): void {
    this.#suite.testbed('onStop()').undo.push(cleanUp);
  }
  /** The requests, logs and spans of the running or last test, as `useTestbed` prints them on a failure. */
  failureReport(): string {
    return this.#suite.report();
  }

  /** Waits until the requests, statements, short timers and due jobs that this test has started are done. */
  async settled({ timeout }: { timeout?: number } = {}): Promise<void> {
    return this.#suite.running('settled()').testbed.settled(timeout);
  }

  /** The running app. */
  get app(): INestApplication {
    return this.#suite.running('app').app;
  }
  /** The app's address, such as `http://127.0.0.1:40123`. */
  get url(): string {
    return this.#clients.endpoint('url').url;
  }
  /** The app's `ConfigService`, or the environment when it has none. */
  get config(): Config {
    return configOf(this.#suite.running('config').app);
  }
  /** A provider, from any module. */
  get<T = unknown>(token: Token<T>): T {
    const { app, scope } = this.#suite.running('get()');
    return getOne(app, scope, token);
  }
  /** Every copy of a provider that several modules list. */
  getAll<T = unknown>(token: Token<T>): T[] {
    return getAll(this.#suite.running('getAll()').app, token);
  }
  /** A request-scoped or transient provider. All that one test resolves are of one request scope. */
  async resolve<T = unknown>(token: Token<T>, request?: object): Promise<T> {
    const { app, scope } = this.#suite.running('resolve()');
    return resolveScoped(app, scope, token, request);
  }
  /** Sets members of a provider until the test ends. */
  stub<T = Record<string, unknown>>(token: Token<T>, members: Partial<T> & object): void {
    const { app, scope } = this.#suite.inTest('stub()');
    stub(app, scope, token, members);
  }
  /** Runs a job of `@nestjs/schedule`, by its name or as `Class.method`. */
  async runJob(name: string): Promise<void> {
    const { testbed, app } = this.#suite.running('runJob()');
    return testbed.jobs.run(app, name);
  }

  /** An anonymous client, new for each test. */
  get client(): Client {
    return this.#clients.ofTest();
  }
  /** A client with its own cookies, default headers and identity. */
  createClient(options: ClientOptions = {}): Client {
    return this.#clients.create(options);
  }
  /** A client whose claims go through the app's own validation. */
  as(claims: object = {}): Client {
    return this.#clients.as({ claims });
  }
  /** A client whose `request.user` is `user`. */
  asUser(user: unknown): Client {
    return this.#clients.as({ user });
  }
  /** Gives `client` these claims until the test ends. */
  signIn(claims: object = {}): void {
    this.#clients.signIn(claims);
  }
  /** A bare test token, for a GraphQL or WebSocket client. */
  tokenFor(claims: object = {}): string {
    return this.#suite.running('tokenFor()').testbed.auth.tokenFor(claims);
  }
  /** A controller's methods as real requests: `t.call(OrdersController).findOne(7)`. */
  call<C>(controller: Type<C>, client: Client = this.client): Caller<C> {
    return this.#clients.call(controller, client);
  }
  /** The app's HTTP routes. */
  get routes(): Route[] {
    return this.#clients.routes();
  }
  /** Really calls every route, anonymously, and gives those that answer neither 401 nor 403. */
  auditRoutes(): Promise<OpenRoute[]>;
  /** `mounted` adds the routes that are put straight on the adapter, which have no controller. */
  auditRoutes(options: { mounted?: boolean }): Promise<OpenMountedRoute[]>;
  auditRoutes({ mounted = false } = {}): Promise<OpenMountedRoute[]> {
    return this.#clients.audit(mounted);
  }

  /** The app's default `DataSource`. Without TypeORM, it serves only as the subject of `toHaveRow`. */
  get database(): DataSource {
    const { testbed, app } = this.#suite.running('database');
    return testbed.database.dataSource(app);
  }
  /** The app's `DataSource` of that name. */
  dataSource(name: string): DataSource {
    const { testbed, app } = this.#suite.running('dataSource()');
    return testbed.database.dataSource(app, name);
  }

  /** This test's spans. */
  get spans(): Spans {
    return this.#suite.testbed('spans').telemetry.spans;
  }
  /** This test's log lines. */
  get logs(): Logs {
    return this.#suite.testbed('logs').telemetry.logs;
  }
  /** This test's SQL. */
  get queries(): Queries {
    return this.#suite.testbed('queries').telemetry.queries;
  }
}
