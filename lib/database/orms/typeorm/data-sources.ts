import type { INestApplicationContext } from '@nestjs/common';
import type { TestingModuleBuilder } from '@nestjs/testing';
import { within } from '../../../node/real-time.js';
import { TestbedError } from '../../../core/errors.js';
import type { Boot } from '../../../core/feature.js';
import { optionalPeer } from '../../../project/optional-peer.js';
import { origin } from '../../../core/origin.js';
import { internally } from '../../../core/untraced.js';
import { instancesOf } from '../../../internals/nest.js';
import * as typeorm from '../../../internals/typeorm.js';
import { forgetTransactional, useForTransactional } from '../../../internals/typeorm-transactional.js';
import { showAddress } from '../../sql/address.js';
import type { Databases } from '../../test-databases/databases.js';
import type { Address } from '../../drivers/driver.js';
import type { ManagedDatabase } from '../../strategies/managed-database.js';
import type { OrmEvidence, Router } from '../../routing/router.js';
import { hasStopped, libraries, nearbyApps, runningApp } from '../../routing/clients.js';
import type { DatabaseSchema } from '../database-schema.js';
import type { Schemas } from '../schemas.js';
import { attach, type Redirection } from './attachment.js';
import { addressesOf, familyOf, libraryOf } from './connection-options.js';
import { Redirections } from './redirections.js';
import { findNamed, nameOf } from './names.js';
import { cachesElsewhere, newQueryCache, withLocalCache } from './query-cache.js';
import { tamed } from './schema-plan.js';
import { planFor } from './planning.js';
import type { DataSource, DataSourceOptions } from '../../../internals/typeorm-types.js';

export type ConfigureDatabase = (
  options: DataSourceOptions,
  name: string,
) => DataSourceOptions | undefined | Promise<DataSourceOptions>;

type Connect = () => Promise<DataSource>;

export const NO_TABLES_HINT =
  `The data source lists no entity and no migration, or its globs match no file (a dist/ glob matches none of ` +
  `the sources). Set \`databaseSchema = DatabaseSchema.typeorm()\`, or add them in configureDatabase(options).`;

/** Data sources that a module connects when it is imported, which happens in the first boot only. */
const connectedAtImport = new WeakSet<DataSource>();
/** Whose each data source last was. */
const owners = new WeakMap<DataSource, WeakRef<DataSources>>();
const byRouter = new WeakMap<Router, DataSources>();

function addressesOrNone(dataSource: DataSource): Address[] {
  return familyOf(dataSource.options) ? addressesOf(dataSource.options, libraryOf(dataSource)) : [];
}

/** Every `initialize()` of the process comes here. */
function dispatch(dataSource: DataSource, connect: Connect): Promise<DataSource> {
  if (origin.getStore()?.internal) return connect();
  const running = runningApp();
  const nearby = nearbyApps().flatMap((router) => byRouter.get(router) ?? []);
  const sources = (running && byRouter.get(running)) ?? nearby.find((each) => each.owns(dataSource));
  if (sources) return sources.initialize(dataSource, connect);
  const [address] = owners.has(dataSource) ? addressesOrNone(dataSource) : [];
  const file =
    owners.has(dataSource) &&
    dataSource.options.type !== 'sqljs' &&
    dataSource.options.database !== ':memory:';
  return address || file
    ? Promise.reject(hasStopped(address ? showAddress(address) : String(dataSource.options.database)))
    : connect();
}

/** The TypeORM data sources of one testbed's apps. */
export class DataSources implements OrmEvidence {
  isInstalled = false;
  readonly #redirections: Redirections;
  readonly #connecting = new Map<DataSource, Promise<DataSource>>();
  readonly #caches = new Map<ManagedDatabase, ReturnType<typeof newQueryCache>>();
  #router!: Router;
  #hasHadOne = false;
  #boot:
    | {
        boot: Boot;
        provided: DataSource[];
        written: typeorm.Written;
        builder?: TestingModuleBuilder;
        compiled: boolean;
        done: boolean;
      }
    | undefined;
  #failed = false;

  constructor(
    private readonly databases: Databases,
    private readonly configure: ConfigureDatabase,
    schemas: Schemas | undefined,
    private readonly ownSchema: DatabaseSchema | undefined,
  ) {
    this.#redirections = new Redirections(databases, (...wanted) => schemas?.forDataSource(...wanted));
  }

  get #all(): DataSource[] {
    return this.databases.all.flatMap((database) => database.sources);
  }

  get isUsed(): boolean {
    return this.#hasHadOne || !!this.#boot?.provided.length || this.isPending;
  }

  get isPending(): boolean {
    const current = this.#boot;
    if (!current || current.compiled) return false;
    return current.builder ? typeorm.awaitsDataSource(current.builder) : current.written.isUsed();
  }

  get expected(): Address[] {
    return (this.#boot?.written.options ?? []).flatMap((options) => {
      const library = libraries.find(familyOf(options));
      return library ? addressesOf(options, library) : [];
    });
  }

  get mayLackTables(): boolean {
    const all = this.#all;
    return (
      !this.ownSchema &&
      all.length > 0 &&
      !all.some((source) => source.entityMetadatas.some((entity) => entity.synchronize))
    );
  }

  async beforeBoot(boot: Boot, router: Router): Promise<void> {
    const orm = await optionalPeer('typeorm', () => import('typeorm'));
    if (!orm) return;
    [this.isInstalled, this.#router] = [true, router];
    byRouter.set(router, this);
    boot.undo.push(typeorm.interceptTypeOrm(orm, dispatch));
    await forgetTransactional();
    const { written, stop } = await typeorm.watchWrittenOptions(orm);
    this.#boot = { boot, provided: [], written, compiled: false, done: false };
    boot.undo.push(async () => {
      stop();
      [this.#boot, this.#failed] = [undefined, boot.failed];
      // What is still connecting would otherwise make a database after the clean-up.
      await within(60_000, Promise.allSettled(this.#connecting.values()));
      if (boot.failed) await this.activate();
      for (const dataSource of this.#all) await dataSource.destroy();
    });
  }

  compiling(builder: TestingModuleBuilder): void {
    if (this.#boot) this.#boot.builder = builder;
  }

  /** Whether a data source is the app's, although the app's own code is not what initializes it. */
  owns(dataSource: DataSource): boolean {
    const isOurs = this.#boot?.provided.includes(dataSource) || owners.get(dataSource)?.deref() === this;
    return isOurs || this.#redirections.knows(dataSource);
  }

  async initialize(dataSource: DataSource, connect: Connect): Promise<DataSource> {
    const current = this.#boot;
    // @nestjs/typeorm answers a rejection with ten more tries, so a boot that has failed gets no answer at all.
    const silence = new Promise<never>(() => {});
    if (current ? current.boot.failed : this.#failed) return silence;
    if (!current)
      throw hasStopped(
        addressesOrNone(dataSource).map(showAddress)[0] ?? `the database of "${nameOf(dataSource)}"`,
      );
    if (this.#connecting.has(dataSource)) return this.#connecting.get(dataSource)!;
    if (dataSource.isInitialized) return connect();
    if (!current.compiled && !current.boot.compiling) connectedAtImport.add(dataSource);
    this.#connecting.set(dataSource, this.#connect(dataSource, connect));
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

  async #redirectionOf(
    dataSource: DataSource,
  ): Promise<{ redirection: Redirection } & Parameters<typeof attach>[3]> {
    const name = nameOf(dataSource);
    const given = { ...dataSource.options };
    this.#hasHadOne = true;
    this.#router.early.connecting++;
    try {
      const formerly = addressesOrNone(dataSource);
      const configured = (await this.configure(given, name)) ?? given;
      const { options, probe, plan } = await planFor(dataSource, configured, this.ownSchema);
      const redirection = await this.#redirections.of({ name, probe, options, plan, formerly });
      const hint = probe.entityMetadatas.length + probe.migrations.length === 0 ? NO_TABLES_HINT : undefined;
      return { redirection, options, schemaKey: plan.key, hint };
    } finally {
      this.#router.early.connecting--;
    }
  }

  async #connect(dataSource: DataSource, connect: Connect): Promise<DataSource> {
    const { redirection, options, ...rest } = await this.#redirectionOf(dataSource);
    const { database } = redirection;
    await redirection.join();
    if (!this.#caches.has(database)) this.#caches.set(database, newQueryCache());
    owners.set(dataSource, new WeakRef(this));
    await attach(dataSource, connect, redirection, {
      ...rest,
      options: tamed(withLocalCache(options, this.#caches.get(database)!)),
    });
    await this.databases.onOpen(database);
    return dataSource;
  }

  async afterCompile(app: INestApplicationContext): Promise<void> {
    if (!this.#boot) return;
    Object.assign(this.#boot, { compiled: true, builder: undefined });
    this.#boot.provided = instancesOf(app).filter(typeorm.isDataSource);
    await Promise.all(this.#connecting.values());
    for (const dataSource of this.#boot.provided) {
      if (dataSource.isInitialized && !this.#all.includes(dataSource)) {
        throw new TestbedError(
          `the data source "${nameOf(dataSource)}" was connected before the testbed started, so it is not isolated.\n` +
            `A module initializes it at import: let the testbed import that module (entryPoint, or rootModule = ` +
            `() => import(...)), and do not import it from a test file or use it in two running apps.`,
        );
      }
      if (dataSource.isInitialized) continue;
      if (connectedAtImport.has(dataSource)) await dataSource.initialize();
      // It connects later, and other clients of its database may come first.
      else if (familyOf(dataSource.options))
        this.#router.expected.push({
          addresses: addressesOrNone(dataSource),
          open: () => this.#redirectionOf(dataSource),
        });
    }
  }

  async afterBoot(): Promise<void> {
    await Promise.all(this.#connecting.values());
    if (this.#boot) this.#boot.done = true;
    await this.activate();
  }

  activate(): Promise<void> {
    return useForTransactional(this.#all);
  }

  /** A cache in a table is undone with the test, where tests are undone at all. */
  async endTest(): Promise<void> {
    for (const cache of this.#caches.values()) await cache.clear();
    if (this.databases.settings.strategy.builtIn || !this.databases.locate) return;
    for (const { options, queryResultCache } of this.#all)
      if (queryResultCache && !cachesElsewhere(options)) await internally(() => queryResultCache.clear());
  }

  named(app: INestApplicationContext, name = 'default'): DataSource {
    return findNamed(app, this.#all, name);
  }
}
