import type { INestApplicationContext } from '@nestjs/common';
import { within } from '../node/real-time.js';
import { TestbedError, warn } from '../core/errors.js';
import type { Boot, Compilation, Feature } from '../core/feature.js';
import type { SqlDatabase } from '../tables/sql-database.js';
import { addHint, type RunningTestbed, type TestScope } from '../core/test-scope.js';
import { UndoStack } from '../core/undo-stack.js';
import { internally } from '../core/untraced.js';
import { providerNamesOf, valuesOf } from '../internals/nest.js';
import { nativePrismaClients } from '../internals/prisma.js';
import { checkServer } from '../servers/database-server.js';
import { checkExtensions } from './test-databases/extensions.js';
import { watchPostgresJs } from './drivers/postgres-js.js';
import { SeedCommand } from './orms/seed-command.js';
import { addressInUrl } from './sql/address.js';
import type { StatementMonitor } from './strategies/statement-monitor.js';
import { checkTables } from './test-databases/check-tables.js';
import { Databases, type DatabasesSettings } from './test-databases/databases.js';
import { checkSchema, type DatabaseSchema } from './orms/database-schema.js';
import { schemaLineFor } from '../project/detect-orm.js';
import { configuredBy, Schemas, type Variables } from './orms/schemas.js';
import { NO_TABLES_HINT } from './orms/typeorm/attachment.js';
import { DataSources, type ConfigureDatabase } from './orms/typeorm/data-sources.js';
import type { DataSource } from '../internals/typeorm-types.js';
import { nativeEngine } from './routing/refusals.js';
import { Router } from './routing/router.js';
import { OtherDatabases } from './routing/other-databases.js';
import { Children } from './routing/children.js';
import { noteReplicas } from './routing/replicas.js';
import { libraries, startRouting } from './routing/clients.js';
import { checkStrategy } from './strategies/database-strategy.js';
import { databasesBySubject, newStandIn } from './test-databases/stand-in.js';
import { unheardNotifications } from './test-databases/unheard.js';

interface DatabaseSettings extends DatabasesSettings, Variables {
  schema: DatabaseSchema | undefined;
  seedCommand: string | undefined;
  appPerTest: boolean;
  configure: ConfigureDatabase;
}

/** Moves the app's SQL clients to test databases, and takes those through the strategy. */
export class DatabaseFeature implements Feature {
  readonly #standIn = newStandIn();
  private readonly settings: DatabaseSettings;
  readonly #databases: Databases;
  readonly #sources: DataSources;
  readonly #schemas: Schemas | undefined;
  readonly #router: Router;
  readonly #children: Children;
  readonly #seed: SeedCommand | undefined;
  #joined = false;
  #unheard: string | undefined;

  constructor(
    private readonly testbed: RunningTestbed,
    given: DatabaseSettings,
  ) {
    checkStrategy(given.strategy);
    checkServer(given.server);
    checkSchema(given);
    checkExtensions(given.extensions);
    this.#seed =
      given.seedCommand === undefined ? undefined : new SeedCommand(given.seedCommand, testbed.startTimes);
    // That one is about the data sources, and says nothing of other clients.
    const ofTypeOrm = given.schema?.kind === 'typeorm' ? given.schema : undefined;
    const settings = (this.settings = ofTypeOrm ? { ...given, schema: undefined } : given);
    const { schema, urlVariable, configure } = settings;
    const others = new OtherDatabases(testbed);
    const databases = new Databases(testbed, settings, (address) => others.checkUntouched(address));
    const schemas = schema || urlVariable ? new Schemas(schema, databases, settings, this.#seed) : undefined;
    [this.#databases, this.#schemas] = [databases, schemas];
    this.#sources = new DataSources({ databases, configure, schemas, ownSchema: ofTypeOrm });
    this.#router = new Router(databases, this.#sources, schema && schemas, others);
    this.#children = new Children(this.#router);
  }

  async beforeBoot(boot: Boot): Promise<void> {
    const { testbed, settings } = this;
    const router = this.#router;
    this.#databases.phase = 'booting';
    await this.#sources.beforeBoot(boot);
    if (!this.#joined && (this.#sources.isInstalled || this.#schemas || settings.strategy.builtIn)) {
      this.#joined = true;
      this.#databases.configuredUrl = configuredBy(settings).url;
      libraries.watch();
      testbed.undo.push(startRouting(router, this.#children));
      const monitorOf = (name: string): StatementMonitor | undefined =>
        this.#databases.mappings.find(({ testAddress }) => testAddress?.database === name)?.opened?.monitor;
      if (settings.urlVariable)
        testbed.undo.push(watchPostgresJs((query) => monitorOf(query.database)?.watch(query)));
    }
    router.booting = true;
    boot.undo.push(async () => {
      router.booting = false;
      // What is still being made would otherwise be left after the clean-up.
      await within(60_000, Promise.allSettled(this.#databases.mappings.map(({ opening }) => opening)));
    });
    await this.#schemas?.beforeBoot(boot);
    for (const database of this.#databases.all) await this.#databases.catchUp(database);
  }

  beforeCompile({ builder }: Compilation): void {
    this.#sources.compiling(builder);
  }

  async afterCompile(app: INestApplicationContext, boot: Boot): Promise<void> {
    if (this.#joined) boot.undo.push(noteReplicas(valuesOf(app)));
    for (const name of providerNamesOf(app)) this.#router.providerNames.add(name);
    await this.#sources.afterCompile(app);
    this.#checkNativeClients(app);
  }

  /** As in production, the seed's rows are there when the app's start-up hooks run. */
  async beforeInit(): Promise<void> {
    if (!this.#seed) return;
    await this.#schemas?.openAll();
    await this.#seed.runOnce(this.#databases, configuredBy(this.settings));
  }

  /** Prisma's own engine connects past every guard, in onModuleInit or at its first query. */
  #checkNativeClients(app: INestApplicationContext): void {
    const { schema, strategy, urlVariable } = this.settings;
    const isolatesIt = strategy.builtIn || (this.#schemas && this.#databases.locate);
    for (const { url } of isolatesIt ? nativePrismaClients(valuesOf(app)) : []) {
      const address = addressInUrl(url);
      if (address && this.#databases.findByTestAddress(address)) continue;
      if (address && this.#sources.isUsed && !schema && !this.#databases.find(address)) continue;
      throw nativeEngine(urlVariable, { hasSchema: !!schema || this.#sources.isUsed });
    }
  }

  async afterBoot(): Promise<void> {
    await this.#sources.afterBoot();
    await this.#router.settle();
    await this.#schemas?.openAll();
    await Promise.all(this.#databases.mappings.map(({ opening }) => opening));
    this.#databases.phase = 'idle';
    for (const database of this.#databases.all) {
      await database.end();
      await database.setUp();
      database.changed = false;
    }
  }

  async afterSeed(): Promise<void> {
    const { all, mappings } = this.#databases;
    const { server, appPerTest } = this.settings;
    if (server.kind === 'inPlace' && appPerTest && all.some((database) => database.changed)) {
      throw new TestbedError(
        `cannot keep what seed() wrote: in place it is never committed, and Lifetime.Test closes its connection.\n` +
          `Write it in beforeEach(), or use Lifetime.Suite.`,
      );
    }
    // The app or seed() may have made the first policy.
    for (const mapping of mappings)
      if (mapping.opened?.physical.hasNewSchema) await this.#databases.limitRights(mapping, mapping.opened);
    const isBuiltByOrm = this.#sources.isUsed;
    const mayLackTables =
      !this.settings.schema && (isBuiltByOrm ? this.#sources.mayLackTables : !!this.#schemas);
    const advice = isBuiltByOrm
      ? () => NO_TABLES_HINT
      : () => `Add \`override databaseSchema = ${schemaLineFor()};\` to the class.`;
    await checkTables(all, this.settings.strategy.resetOptions ?? {}, { mayLackTables, advice });
    for (const { opened } of this.settings.strategy.builtIn === 'transaction' ? mappings : [])
      this.#unheard ??= opened && (await unheardNotifications(opened.physical));
    if (this.#unheard) warn(this.#unheard);
  }

  activate(): Promise<void> {
    return this.#sources.activate();
  }

  async beginTest(test: TestScope): Promise<void> {
    const { all, mappings } = this.#databases;
    this.#databases.phase = 'testing';
    if (this.#unheard) addHint(test, this.#unheard);
    test.undo.push(async () => {
      for (const { opened, opening } of mappings) if (!opened) await opening.catch(() => {});
      for (const database of all) await database.drain();
      test.ended = true;
      await this.#children.endTest();
      this.#databases.phase = 'idle';
      for (const { opened } of mappings)
        if (opened?.physical.session?.hint) test.hints.add(opened.physical.session.hint);
      const ends = new UndoStack();
      ends.push(() => this.#sources.endTest());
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

  dataSource(app: INestApplicationContext, name?: string): DataSource {
    const lacksOrm = this.#schemas && name === undefined && !this.#sources.isUsed;
    const subject = lacksOrm ? (this.#standIn as DataSource) : this.#sources.named(app, name);
    databasesBySubject.set(subject, this.forSql);
    return subject;
  }

  readonly forSql = (): Promise<SqlDatabase[]> => this.#databases.forSql();

  /** Gives the notifications of the statements so far the time to reach the app. */
  async hearNotifications(): Promise<void> {
    for (const { opened } of this.#databases.mappings)
      await internally(async () => opened?.physical.pingListeners());
  }
}
