import type { INestApplicationContext } from '@nestjs/common';
import { within } from '../core/clock.js';
import { TestbedError } from '../core/errors.js';
import type { Boot, Feature, Host } from '../core/host.js';
import type { TestScope } from '../core/test-scope.js';
import { UndoStack } from '../core/undo-stack.js';
import { internally } from '../core/untraced.js';
import { bindingsOf, instanceOf, instancesOf, modulesOf } from '../internals/nest.js';
import { isDataSource } from '../internals/typeorm.js';
import { Databases, nameOf, NO_TABLES_HINT, type DatabaseSettings } from './databases.js';
import { intercept, type Interceptor } from './orms/typeorm/interception.js';
import type { DataSource } from './orms/typeorm/types.js';
import { checkServer } from '../servers/database-server.js';
import { checkStrategy } from './strategies/database-strategy.js';

/** Data sources that a module connects when it is imported, which happens in the first boot only. */
const connectedAtImport = new WeakSet<DataSource>();

/** Redirects the app's data sources to test databases, and takes those through the strategy. */
export class DatabaseFeature implements Feature, Interceptor {
  readonly #databases: Databases;
  readonly #connecting = new Map<DataSource, Promise<DataSource>>();
  #boot:
    { boot: Boot; undo: UndoStack; provided: DataSource[]; compiled: boolean; done: boolean } | undefined;
  #testing = false;

  constructor(
    private readonly host: Host,
    private readonly settings: DatabaseSettings,
  ) {
    checkStrategy(settings.strategy);
    checkServer(settings.server);
    this.#databases = new Databases(host, settings);
  }

  get #sources(): DataSource[] {
    return this.#databases.all.flatMap((database) => database.sources);
  }

  async beforeBoot(boot: Boot): Promise<void> {
    const stop = await intercept(this.host, this);
    if (!stop) {
      if (!this.settings.strategy.endTest) return;
      throw new TestbedError(
        `databaseStrategy isolates TypeORM data sources, and typeorm is not installed. Remove the setting.`,
      );
    }
    const undo = new UndoStack();
    this.#boot = { boot, undo, provided: [], compiled: false, done: false };
    boot.undo.push(async () => {
      this.#boot = undefined;
      // What is still connecting would otherwise make a database after the clean-up.
      await within(60_000, Promise.allSettled(this.#connecting.values()));
      await undo.unwind().finally(() => stop(boot.failed));
    });
  }

  claims(dataSource: DataSource): boolean {
    return !!this.#boot?.provided.includes(dataSource);
  }

  async initialize(dataSource: DataSource, connect: () => Promise<DataSource>): Promise<DataSource> {
    const current = this.#boot;
    // @nestjs/typeorm answers a rejection with ten more tries, so a boot that is over gets no answer at all.
    const silence = new Promise<never>(() => {});
    if (!current || current.boot.failed) return silence;
    if (this.#connecting.has(dataSource)) return this.#connecting.get(dataSource)!;
    if (dataSource.isInitialized) return connect();
    if (!current.compiled && !current.boot.compiling) connectedAtImport.add(dataSource);
    const attach = async (): Promise<DataSource> => {
      const database = await this.#databases.connect(dataSource, connect, current.undo);
      // What a later boot writes is no part of the baseline: afterBoot undoes it.
      if (this.#testing || (database.hasBaseline && !current.done)) await database.begin();
      return dataSource;
    };
    this.#connecting.set(dataSource, attach());
    try {
      return await this.#connecting.get(dataSource)!;
    } catch (error) {
      const { compiling } = current.boot;
      if (!current.done) current.boot.fail(error);
      if (compiling) return silence;
      throw error;
    } finally {
      this.#connecting.delete(dataSource);
    }
  }

  async afterCompile(app: INestApplicationContext): Promise<void> {
    if (!this.#boot) return;
    this.#boot.compiled = true;
    this.#boot.provided = instancesOf(app).filter(isDataSource);
    await Promise.all(this.#connecting.values());
    for (const dataSource of this.#boot.provided) {
      if (dataSource.isInitialized && !this.#sources.includes(dataSource)) {
        throw new TestbedError(
          `the data source "${nameOf(dataSource)}" was connected before the testbed started, so it is not isolated.\n` +
            `A module initializes it at import: let the testbed import that module (entryPoint, or rootModule = ` +
            `() => import(...)), and do not import it from a test file or use it in two running apps.`,
        );
      }
      if (connectedAtImport.has(dataSource) && !dataSource.isInitialized) await dataSource.initialize();
    }
  }

  async afterBoot(): Promise<void> {
    await Promise.all(this.#connecting.values());
    if (this.#boot) this.#boot.done = true;
    for (const database of this.#databases.all) {
      await database.end();
      await database.setUp();
      database.changed = false;
    }
  }

  async afterSeed(): Promise<void> {
    const { all } = this.#databases;
    const { server, appPerTest } = this.settings;
    if (server.kind === 'inPlace' && appPerTest && all.some((database) => database.changed)) {
      throw new TestbedError(
        `cannot keep what seed() wrote: in place it is never committed, and Lifetime.Test closes its connection.\n` +
          `Write it in beforeEach(), or use Lifetime.Suite.`,
      );
    }
    const { ignoreTables = [], schemas = [] } = this.settings.strategy.resetOptions ?? {};
    const hasEntities = this.#sources.some((source) =>
      source.entityMetadatas.some((entity) => entity.synchronize),
    );
    if (this.#sources.length === 0 || (hasEntities && ignoreTables.length + schemas.length === 0)) return;
    const names = (await internally(() => Promise.all(all.map(({ store }) => store.tableNames())))).flat();
    if (names.length === 0) throw new TestbedError(`the test database has no tables.\n${NO_TABLES_HINT}`);
    const missing =
      ignoreTables.find((table) => !names.includes(table)) ??
      schemas.find((schema) => !names.some((name) => name.startsWith(`${schema}.`)));
    if (missing === undefined) return;
    const known = names.filter((name) => name.includes('.')).slice(0, 30);
    throw new TestbedError(
      `DatabaseStrategy.reset() names "${missing}", which matches no table. The tables: ${known.join(', ')}.`,
    );
  }

  async beginTest(test: TestScope): Promise<void> {
    const { all } = this.#databases;
    this.#testing = true;
    test.undo.push(async () => {
      for (const database of all) await database.drain();
      test.ended = true;
      this.#testing = false;
      const ends = new UndoStack();
      for (const database of all) ends.push(() => database.end());
      await ends.unwind();
    });
    for (const database of all) await database.begin();
  }

  async beforeClose(): Promise<void> {
    for (const database of this.#databases.all) {
      // With an app per test, what its shutdown hooks write must not reach the next one.
      if (this.settings.appPerTest && database.hasBaseline) await database.begin();
      else database.hasBaseline = false;
    }
  }

  dataSource(app: INestApplicationContext, name = 'default'): DataSource {
    const sources = this.#sources;
    if (name === 'default' && sources.length === 1) return sources[0]!;
    const token = name === 'default' ? 'DataSource' : `${name}DataSource`;
    const provided = modulesOf(app)
      .flatMap(bindingsOf)
      .filter((binding) => binding.name === token || binding.token === name);
    const found =
      provided.map(instanceOf).find(isDataSource) ?? sources.find((source) => nameOf(source) === name);
    if (found) return found;
    const known = sources.map((source) => `"${nameOf(source)}"`).join(', ');
    throw new TestbedError(`the app has no TypeORM data source "${name}".${known && ` It has: ${known}.`}`);
  }
}
