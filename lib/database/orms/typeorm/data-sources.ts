import type { INestApplicationContext } from '@nestjs/common';
import type { TestingModuleBuilder } from '@nestjs/testing';
import { within } from '../../../node/real-time.js';
import { TestbedError } from '../../../core/errors.js';
import type { Boot } from '../../../core/feature.js';
import { optionalPeer } from '../../../project/optional-peer.js';
import { internally } from '../../../core/untraced.js';
import { instancesOf } from '../../../internals/nest.js';
import * as typeorm from '../../../internals/typeorm.js';
import { forgetTransactional, useForTransactional } from '../../../internals/typeorm-transactional.js';
import { showAddress } from '../../sql/address.js';
import type { Databases } from '../../test-databases/databases.js';
import type { Address } from '../../drivers/driver.js';
import type { ManagedDatabase } from '../../strategies/managed-database.js';
import type { AppsTypeOrm } from '../../routing/router.js';
import { libraries } from '../../routing/clients.js';
import { refuseStopped } from '../../routing/refusals.js';
import type { DatabaseSchema } from '../database-schema.js';
import type { Schemas } from '../schemas.js';
import { attach, type Redirection } from './attachment.js';
import { addressesOf, addressesOrNone, familyOf } from './connection-options.js';
import { Redirections } from './redirections.js';
import { dispatch, lastOwners } from './dispatch.js';
import { findNamed, nameOf } from './names.js';
import { cachesElsewhere, newQueryCache, withLocalCache } from './query-cache.js';
import { tamed } from './schema-plan.js';
import { planFor, type Planned } from './planning.js';
import type { DataSource, DataSourceOptions } from '../../../internals/typeorm-types.js';

export type ConfigureDatabase = (
  options: DataSourceOptions,
  name: string,
) => DataSourceOptions | undefined | Promise<DataSourceOptions>;

/** Data sources that a module connects when it is imported, which happens in the first boot only. */
const connectedAtImport = new WeakSet<DataSource>();

interface DataSourcesParts {
  databases: Databases;
  configure: ConfigureDatabase;
  schemas: Schemas | undefined;
  /** The class's `DatabaseSchema.typeorm()`. */
  ownSchema: DatabaseSchema | undefined;
}

/** The TypeORM data sources of one testbed's apps. */
export class DataSources implements AppsTypeOrm {
  isInstalled = false;
  naming = 0;
  readonly connectingLater: Array<AppsTypeOrm['connectingLater'][number]> = [];
  readonly #redirections: Redirections;
  readonly #connecting = new Map<DataSource, Promise<DataSource>>();
  readonly #caches = new Map<ManagedDatabase, ReturnType<typeof newQueryCache>>();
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

  constructor(private readonly parts: DataSourcesParts) {
    this.#redirections = new Redirections(parts.databases, parts.schemas);
  }

  get #all(): DataSource[] {
    return this.parts.databases.all.flatMap((database) => database.sources);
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
      !this.parts.ownSchema &&
      all.length > 0 &&
      !all.some((source) => source.entityMetadatas.some((entity) => entity.synchronize))
    );
  }

  async beforeBoot(boot: Boot): Promise<void> {
    const orm = await optionalPeer('typeorm', () => import('typeorm'));
    if (!orm) return;
    this.isInstalled = true;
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

  owns(dataSource: DataSource): boolean {
    const isOurs = this.#boot?.provided.includes(dataSource) || lastOwners.get(dataSource)?.deref() === this;
    return isOurs || this.#redirections.knows(dataSource);
  }

  async initialize(dataSource: DataSource, connect: () => Promise<DataSource>): Promise<DataSource> {
    const current = this.#boot;
    // @nestjs/typeorm answers a rejection with ten more tries, so a boot that has failed gets no answer at all.
    const silence = new Promise<never>(() => {});
    if (current ? current.boot.failed : this.#failed) return silence;
    if (!current)
      refuseStopped(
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

  async #redirectionOf(dataSource: DataSource): Promise<{ redirection: Redirection; planned: Planned }> {
    const name = nameOf(dataSource);
    const given = { ...dataSource.options };
    this.#hasHadOne = true;
    this.naming++;
    try {
      const formerly = addressesOrNone(dataSource);
      const configured = (await this.parts.configure(given, name)) ?? given;
      const planned = await planFor(dataSource, configured, this.parts.ownSchema);
      return { planned, redirection: await this.#redirections.of({ ...planned, name, formerly }) };
    } finally {
      this.naming--;
    }
  }

  async #connect(dataSource: DataSource, connect: () => Promise<DataSource>): Promise<DataSource> {
    const { redirection, planned } = await this.#redirectionOf(dataSource);
    const { database } = redirection;
    await redirection.join();
    if (!this.#caches.has(database)) this.#caches.set(database, newQueryCache());
    lastOwners.set(dataSource, new WeakRef(this));
    const options = tamed(withLocalCache(planned.options, this.#caches.get(database)!));
    await attach(dataSource, connect, redirection, { ...planned, options });
    await this.parts.databases.catchUp(database);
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
        this.connectingLater.push({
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
    if (this.parts.databases.settings.strategy.builtIn || !this.parts.databases.locate) return;
    for (const { options, queryResultCache } of this.#all)
      if (queryResultCache && !cachesElsewhere(options)) await internally(() => queryResultCache.clear());
  }

  named(app: INestApplicationContext, name = 'default'): DataSource {
    return findNamed(app, this.#all, name);
  }
}
