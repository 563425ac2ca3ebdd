import type { Server } from 'node:net';
import type { INestApplication } from '@nestjs/common';
import { variableOf } from '../app/env-file.js';
import { EnvironmentFeature } from '../app/environment.js';
import { Launch } from '../app/launch.js';
import { Lifetime } from '../app/lifetime.js';
import { MemoryFeature } from '../app/memory-feature.js';
import { ScheduledJobs } from '../app/scheduled-jobs.js';
import { AuthFeature } from '../auth/auth-feature.js';
import { warn } from '../core/errors.js';
import { servesHttp, type Feature } from '../core/feature.js';
import { whenInert } from '../background/linger.js';
import { runningTestbeds, origin, scopeOf } from '../core/origin.js';
import type { Plugin, SqlAdjustment } from '../core/plugin.js';
import { StartTimes } from '../core/start-times.js';
import { addHint, TestScope, type RunningTestbed } from '../core/test-scope.js';
import { UndoStack } from '../core/undo-stack.js';
import { trackWork } from '../background/work.js';
import { DatabaseFeature } from '../database/database-feature.js';
import { noteUse } from '../fence/access.js';
import { hooks } from '../fence/hooks.js';
import { guardSockets } from '../fence/suite-rule.js';
import { HttpFeature } from '../http/http-feature.js';
import { oneAtATime } from '../node/one-at-a-time.js';
import { ServicesFeature } from '../services/services-feature.js';
import { traceQuery, traceRequest } from '../telemetry/built-in-spans.js';
import { TelemetryFeature } from '../telemetry/telemetry-feature.js';
import { giveArrivalsToTests } from './arrivals.js';
import { containLateErrors, failedTestbeds, nameOpenHandles, settle } from './late-work.js';
import { PluginsFeature } from './plugins-feature.js';
import type { Settings } from './settings.js';
import { namingSlowSteps } from './slow-start.js';
import { warnOfMongo } from './unisolated.js';

/** Less than the five seconds after which the runners end a test, so that its error is the one shown. */
const SETTLE_MS = 4000;

/** A boot patches the process, so boots take turns. */
const inTurn = oneAtATime();

function throwRefusal(scope: TestScope): void {
  hooks.listen();
  const { refusal } = scope;
  scope.refusal = undefined;
  if (refusal) throw refusal;
}

/** The features of one class, joined up, with their app. Suites under `Lifetime.Shared` use the same one. */
export class Testbed implements RunningTestbed {
  readonly undo = new UndoStack();
  readonly startTimes = new StartTimes();
  readonly environment: EnvironmentFeature;
  readonly telemetry: TelemetryFeature;
  readonly auth: AuthFeature;
  readonly database: DatabaseFeature;
  readonly http: HttpFeature;
  readonly jobs: ScheduledJobs;
  readonly plugins: PluginsFeature;
  isActive = true;
  scope: TestScope = new TestScope(this, 'outside tests');
  app: INestApplication | undefined;
  /** Whether `seed()` is running or has yet to. */
  seeding = true;
  readonly #features: Feature[];
  readonly #adjustments: SqlAdjustment[] = [];
  #launch: Launch | undefined;
  #hasClosed = false;

  constructor(
    private readonly settings: Settings,
    plugins: Plugin[],
  ) {
    this.environment = new EnvironmentFeature((env) => settings.configureEnvironment(env));
    this.telemetry = new TelemetryFeature(this, settings.spanSources);
    this.auth = new AuthFeature(this, (auth) => settings.configureAuth(auth));
    this.jobs = new ScheduledJobs({ fireByThemselves: settings.scheduledJobs });
    this.database = new DatabaseFeature(this, {
      strategy: settings.databaseStrategy,
      server: settings.databaseServer,
      schema: settings.databaseSchema,
      urlVariable: settings.databaseUrlVariable,
      extensions: settings.databaseExtensions,
      seedCommand: settings.seedCommand,
      rowLevelSecurity: settings.rowLevelSecurity,
      appPerTest: settings.lifetime === Lifetime.Test,
      configure: (options, name) => settings.configureDatabase(options, name),
      observe: traceQuery,
      adjustments: this.#adjustments,
      variable: variableOf,
      setVariable: (name, value) => this.environment.add(name, value),
    });
    this.http = new HttpFeature(this, {
      configureCalls: (calls) => settings.configureCalls(calls),
      credentials: (identity, scope) => this.auth.credentials(identity, scope),
      trace: traceRequest,
    });
    this.plugins = new PluginsFeature(this, plugins, {
      setVariable: (name, value) => this.environment.add(name, value),
      settled: () => this.settled(),
      databases: this.database.forSql,
      adjustSql: (adjust) => void this.#adjustments.push(adjust),
    });
    if (settings.databaseStrategy.builtIn && !plugins.some(({ name }) => name === 'mongo')) warnOfMongo(this);
    const services = new ServicesFeature(this, (changes) => settings.configureServices(changes));
    this.#features = [
      this.telemetry,
      // Before the database, and so ended after it: by then the test's late work is refused.
      this.plugins,
      this.database,
      this.environment,
      services,
      this.auth,
      this.jobs,
      new MemoryFeature({ resets: settings.resetMemory, isolates: !!settings.databaseStrategy.builtIn }),
      this.http,
    ];
  }

  /** Boots the app and seeds it, unless that is done. */
  async open(): Promise<void> {
    if (!this.seeding) return (noteUse(this), this.#activate());
    runningTestbeds.add(this);
    const unguard = guardSockets();
    this.undo.push(() => whenInert(this, unguard));
    noteUse(this);
    this.undo.push(trackWork());
    this.undo.push(giveArrivalsToTests());
    const release = containLateErrors();
    this.undo.push(() => whenInert(this, release));
    await namingSlowSteps(this.startTimes, async () => {
      await this.#boot();
      await this.startTimes.of('seed()', () => this.settings.seed());
      const endStep = this.startTimes.begin('keeping the baseline');
      for (const feature of this.#features) await feature.afterSeed?.();
      endStep();
      throwRefusal(this.scope);
    });
    this.seeding = false;
  }

  async #activate(): Promise<void> {
    for (const feature of this.#features) if (feature.activate) await feature.activate();
  }

  settled(timeout = SETTLE_MS): Promise<void> {
    const others = (): Promise<string[]> =>
      this.database.hearNotifications().then(() => this.plugins.pending());
    return settle(scopeOf(this), others, timeout);
  }

  /** Where the app's boot differed from production's. */
  get notes(): string[] {
    return this.#launch?.notes ?? [];
  }

  get consoleErrors(): string[] {
    return this.#launch?.consoleErrors ?? [];
  }

  microservicePort(configured?: number): number {
    return this.#launch!.ports.portFor(configured);
  }

  get failed(): boolean {
    return !!this.#launch?.failed;
  }

  /** False if it never finished starting, or if a test has closed its app. */
  get isReusable(): boolean {
    return !this.seeding && !this.failed && !this.#hasClosed;
  }

  refuse<E extends Error>(error: E): E {
    const scope = scopeOf(this);
    // Work that has outlived its test must not fail another one.
    if (scope.ended || !runningTestbeds.has(this) || !this.isActive) warn(error.message);
    else if (this.#launch && !this.app) this.#launch.fail(error);
    else scope.refusal ??= error;
    return error;
  }

  async #boot(): Promise<void> {
    const launch = (this.#launch = new Launch(this, this.settings, this.#features));
    // Outside any test: what the boot starts serves all later ones.
    const turn = inTurn(() => origin.run({}, () => launch.run()));
    this.app = await turn.catch((error: unknown) => {
      failedTestbeds.add(this);
      throw error;
    });
    if (servesHttp(this.app))
      (this.app.getHttpServer() as Server).once('close', () => (this.#hasClosed = true));
  }

  async #closeApp(): Promise<void> {
    const launch = this.#launch;
    this.#launch = undefined;
    for (const feature of this.#features) launch?.undo.push(() => feature.beforeClose?.());
    try {
      await origin.run(launch?.failed ? { testbed: this } : {}, () => launch?.undo.unwind());
    } finally {
      this.app = undefined;
    }
  }

  /** Makes `test` the running one. Whether or not this succeeds, unwinding `test.undo` ends it. */
  async enter(test: TestScope): Promise<void> {
    if (this.settings.lifetime === Lifetime.Test) test.undo.push(() => this.#closeApp());
    if (!this.app) await this.#boot();
    await this.#activate();
    await this.scope.undo.unwind();
    hooks.listen();
    test.refusal = this.scope.refusal;
    for (const hint of [...this.notes, ...this.scope.hints]) addHint(test, hint);
    this.scope.release();
    this.scope = test;
    test.undo.push(() => ((this.scope = new TestScope(this, 'outside tests')), hooks.publish()));
    test.undo.push(() => throwRefusal(test));
    for (const feature of this.#features) if (feature.beginTest) await feature.beginTest(test);
    hooks.publish();
  }

  async close(): Promise<void> {
    const { app } = this;
    // Its shutdown hooks are no strangers to it.
    this.isActive = true;
    this.undo.push(() => nameOpenHandles(this, app));
    this.undo.push(() => this.#closeApp());
    try {
      await this.undo.unwind();
      throwRefusal(this.scope);
    } finally {
      runningTestbeds.delete(this);
      noteUse(this);
      this.scope.release();
    }
  }
}
