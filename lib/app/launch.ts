import type { Server } from 'node:http';
import type { INestApplication, INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { nextTurn, until, within } from '../node/real-time.js';
import { TestbedError } from '../core/errors.js';
import { servesHttp, type Boot, type Feature } from '../core/feature.js';
import { origin } from '../core/origin.js';
import { accessOf } from '../fence/access.js';
import { LOOPBACK } from '../node/endpoint.js';
import { assign, patch } from '../node/patch.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { UndoStack } from '../core/undo-stack.js';
import { keepLogger } from '../internals/nest.js';
import { onEarlyRead } from '../internals/vite-exports.js';
import { keepConsoleErrors } from './console-errors.js';
import { guardAgainstCrash, refuseForks } from './crash-guard.js';
import { EntryRun } from './entry-point.js';
import { EntryProgress } from './entry-progress.js';
import { beforeStart, Headless } from './headless.js';
import { refuseLateSetUp } from './late-set-up.js';
import { MicroservicePorts } from './microservice-ports.js';
import { checkNestPair } from './nest-pair.js';
import { closeApp } from './shutdown.js';
import { compileModule, createApp, type Compiler } from './testing-app.js';

export interface AppSettings {
  entryPoint?: () => unknown;
  rootModule?: unknown;
  configureApp(app: INestApplication): unknown;
}

const TWO_APPS =
  'the entry point has made two apps of one module. If the file calls its bootstrap itself, entryPoint must only import it.';

/** One boot: runs the entry point or the root module until an app listens on a free loopback port. */
export class Launch implements Boot {
  readonly undo = new UndoStack();
  readonly failure: Promise<never>;
  readonly ports: MicroservicePorts;
  /** Where this boot differs from production's, for the report of each test that fails. */
  readonly notes: string[] = [];
  readonly consoleErrors: string[] = [];
  compiling = false;
  failed = false;
  #reject!: (error: unknown) => void;
  readonly #progress: EntryProgress;
  readonly #compiler: Compiler;
  readonly #roots = new Set<unknown>();

  constructor(
    private readonly testbed: RunningTestbed,
    private readonly settings: AppSettings,
    private readonly features: Feature[],
  ) {
    this.failure = new Promise((_, reject) => (this.#reject = reject));
    this.failure.catch(() => {});
    this.#progress = new EntryProgress(testbed);
    this.ports = new MicroservicePorts(accessOf(testbed).id, this.undo);
    this.#compiler = { boot: this, features, failure: this.failure, times: testbed.startTimes };
  }

  fail(error: unknown): void {
    this.failed = true;
    this.#reject(error);
  }

  async run(): Promise<INestApplication> {
    const { entryPoint, rootModule } = this.settings;
    if (!entryPoint === !rootModule) {
      throw new TestbedError(
        `the class sets ${entryPoint ? 'both entryPoint and' : 'neither entryPoint nor'} rootModule, and needs ` +
          `one of them, such as \`override entryPoint = () => import('../src/main.js');\`.`,
      );
    }
    checkNestPair();
    this.undo.push(keepLogger());
    for (const feature of this.features) await feature.beforeBoot?.(this);
    const unguards = [guardAgainstCrash, refuseForks].map((guard) => guard((error) => this.fail(error)));
    unguards.push(keepConsoleErrors(this.testbed, this.consoleErrors));
    const started = entryPoint ? this.#runEntry(entryPoint) : this.#asApp(() => this.#create([rootModule]));
    try {
      const app = await Promise.race([this.failure, started]);
      await Promise.race([
        this.failure,
        this.#asApp(() => (servesHttp(app) ? app.listen(0) : (app as INestApplicationContext).init())),
      ]);
      for (const feature of this.features) await feature.afterBoot?.(app, this);
      return app;
    } catch (error) {
      this.fail(error);
      // Lets the entry's own error handling run, such as a catch that exits, while the guard is up.
      await within(5000, Promise.allSettled([started]));
      await until(5000, () => !this.compiling);
      for (let turn = 0; turn < 3; turn++) await nextTurn();
      return await this.failure;
    } finally {
      for (const unguard of unguards) unguard();
    }
  }

  #asApp<T>(work: () => T): T {
    return origin.run({ testbed: this.testbed }, work);
  }

  async #runEntry(entryPoint: () => unknown): Promise<INestApplication> {
    const entry = new EntryRun(entryPoint);
    const undos = this.#interceptFactory(entry);
    const progress = this.#progress;
    // Only the entry file imports the app in production's order.
    undos.push(
      onEarlyRead((error) => {
        if (progress.isRunning) throw error;
      }),
    );
    progress.run(() => entry.run()).catch((error: unknown) => this.fail(error));
    try {
      const unfinished = await progress.waitForEnd(this);
      if (unfinished) this.notes.push(unfinished);
    } finally {
      for (const undo of undos) undo();
    }
    const app = progress.app as INestApplication | undefined;
    await this.#asApp(() => this.#closeHelpers(app));
    for (const each of progress.headless) each.release();
    if (app) return this.#takeFromEntry(app);
    throw new TestbedError(
      `the entry point never created an app: it did not call NestFactory.\n` +
        `If the file only exports its bootstrap, call it: () => import('../src/main.js').then((m) => ` +
        `m.bootstrap()). If a test file imports the entry file itself, remove that import.`,
    );
  }

  /** From here on, the entry must not change the app unnoticed. */
  #takeFromEntry(app: INestApplication): INestApplication {
    const progress = this.#progress;
    if (progress.listening || this.failed) return app;
    if (servesHttp(app))
      this.notes.push('the entry file did not call listen(), so nest-testbed made the app listen.');
    const unprepared = progress.initialized.has(app) ? undefined : app;
    this.undo.push(refuseLateSetUp(this.testbed, () => progress.isRunning, unprepared));
    return app;
  }

  async #closeHelpers(app?: INestApplicationContext): Promise<void> {
    for (const each of this.#progress.headless) if (each.context !== app) await each.closeIfAsked();
  }

  #interceptFactory(entry: EntryRun): Array<() => void> {
    const { apps, headless, initialized } = this.#progress;
    const other = <T extends INestApplicationContext>(make: () => Promise<T>): Promise<T> => {
      entry.noteCreate();
      return this.#call(async () => {
        await this.#closeHelpers();
        const context = await this.#adopt(await make());
        headless.push(new Headless(context, () => apps.size > 0));
        beforeStart(
          context,
          (work) => this.#call(() => work().finally(() => initialized.add(context))),
          () => this.#beforeInit(context),
        );
        return context;
      });
    };
    return [
      assign(NestFactory, 'create', (...args: unknown[]) => {
        entry.noteCreate();
        return this.#create(args);
      }),
      assign(NestFactory, 'createApplicationContext', async (root: unknown, options?: object) =>
        (await other(() => compileModule(this.#compiler, root, options))).init(),
      ),
      assign(NestFactory, 'createMicroservice', (root: unknown, options: object = {}) =>
        other(async () =>
          this.ports.manage(
            (await compileModule(this.#compiler, root, options)).createNestMicroservice(options),
          ),
        ),
      ),
    ];
  }

  /** Runs one of the entry's calls into Nest. Its error fails the boot even if the entry swallows it. */
  #call<T>(work: () => Promise<T>): Promise<T> {
    return this.#progress.call(async () => {
      try {
        return await work();
      } catch (error) {
        this.fail(error);
        throw error;
      }
    });
  }

  async #adopt<T extends INestApplicationContext>(context: T): Promise<T> {
    let closed = false;
    this.undo.push(() => closed || closeApp(context));
    patch<INestApplicationContext, 'close'>(context, 'close', (close) => (...args) => {
      closed = true;
      this.#progress.apps.delete(context as never);
      return close.apply(context, args);
    });
    // The signals of this process are the test runner's.
    assign(context, 'enableShutdownHooks', () => context);
    for (const feature of this.features) await feature.afterCompile?.(context, this);
    return context;
  }

  async #beforeInit(app: INestApplicationContext): Promise<void> {
    for (const feature of this.features) await feature.beforeInit?.(app, this);
  }

  #create(args: unknown[]): Promise<INestApplication> {
    if (this.#roots.has(args[0]) && !this.notes.includes(TWO_APPS)) this.notes.push(TWO_APPS);
    this.#roots.add(args[0]);
    return this.#call(async () => {
      await this.#closeHelpers();
      const app = await this.#adopt(await createApp(this.#compiler, args));
      this.#progress.apps.add(app);
      this.#takeOverStart(app);
      return app;
    });
  }

  #takeOverStart(app: INestApplication): void {
    const { init, listen, connectMicroservice, startAllMicroservices } = app;
    let initializing: Promise<INestApplication> | undefined;
    let listening: Promise<Server> | undefined;
    const initialize = async (): Promise<INestApplication> => {
      // configureApp may call init() itself.
      let configuring = true;
      const restore = patch(app, 'init', (own) => () => (configuring ? Promise.resolve(app) : own()));
      await this.settings.configureApp(app);
      configuring = false;
      restore();
      await this.#beforeInit(app);
      await this.testbed.startTimes.of("the app's start-up hooks", () => init.call(app));
      this.#progress.initialized.add(app);
      return app;
    };
    const bind = async (): Promise<Server> => {
      await app.init();
      await listen.call(app, 0, LOOPBACK);
      this.#progress.listening ??= app;
      return app.getHttpServer() as Server;
    };
    app.init = () => (initializing ??= this.#call(initialize));
    app.listen = async (...args: unknown[]) => {
      const server = await (listening ??= this.#call(bind));
      const callback = args.at(-1);
      if (typeof callback === 'function') callback();
      return server;
    };
    app.connectMicroservice = (options, hybrid) =>
      this.ports.manage(connectMicroservice.call(app, options, hybrid));
    app.startAllMicroservices = () => this.#progress.call(() => startAllMicroservices.call(app));
  }
}
