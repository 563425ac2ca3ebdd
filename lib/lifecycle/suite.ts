import type { INestApplication } from '@nestjs/common';
import { Lifetime } from '../app/lifetime.js';
import { TestbedError } from '../core/errors.js';
import { scopeOf } from '../core/origin.js';
import type { Plugin } from '../core/plugin.js';
import { TestScope } from '../core/test-scope.js';
import { UndoStack } from '../core/undo-stack.js';
import { failureReport } from '../report/failure-report.js';
import { endFailedStart, noteStart } from './failed-start.js';
import { standInFor } from './plugin-handle.js';
import type { Settings } from './settings.js';
import { joinShared, leaveShared } from './shared-testbeds.js';
import { Testbed } from './testbed.js';

/** The lifecycle of one `IntegrationTestBase`: which calls are allowed when, and what a failure undoes. */
export class Suite {
  /** The running test, or the last one. */
  test: TestScope | undefined;
  readonly #undo = new UndoStack();
  #testbed: Testbed | undefined;
  #starting: Promise<void> | undefined;
  #ending: Promise<void> | undefined;
  readonly #plugins = new Map<string, Plugin>();
  #state = 'has not been started';

  constructor(private readonly settings: Settings) {}

  /** For the member `what`, which needs a started testbed. */
  testbed(what: string): Testbed {
    if (this.#testbed) return this.#testbed;
    throw new TestbedError(
      `cannot use ${what}: ${this.settings.constructor.name} ${this.#state}.\n` +
        `Use it inside a test or a hook, after start() and before stop(), not while suites are being declared.`,
    );
  }

  /** For the member `what`, which needs a running app. */
  running(what: string): { testbed: Testbed; app: INestApplication; scope: TestScope } {
    const testbed = this.testbed(what);
    if (testbed.app) return { testbed, app: testbed.app, scope: scopeOf(testbed) };
    throw new TestbedError(
      `cannot use ${what}: the app is not running. Use it in seed(), beforeEach(), afterEach() or a test.\n` +
        `In configureApp(app), use its argument, as in app.get(Token).`,
    );
  }

  /** For the member `what`, whose effect lasts for one test. */
  inTest(what: string): ReturnType<Suite['running']> {
    const running = this.running(what);
    if (running.testbed.seeding || (running.scope.isTest && !running.scope.ended)) return running;
    throw new TestbedError(`cannot use ${what} outside a test: it lasts for one. Call it in beforeEach().`);
  }

  use<Handle extends object>(plugin: Plugin<Handle>): Handle {
    if (typeof plugin?.start !== 'function' || typeof plugin.name !== 'string')
      throw new TestbedError(
        'use() takes a plugin, which has a name and a start(). Call it, as in this.use(redis()).',
      );
    if (this.#testbed)
      throw new TestbedError(
        `cannot add the plugin "${plugin.name}" after the start. Use it in a field of the class.`,
      );
    this.#plugins.set(plugin.name, plugin);
    return standInFor(() => this.testbed(`the plugin "${plugin.name}"`).plugins.handleOf(plugin.name));
  }

  async start(): Promise<void> {
    const { settings } = this;
    const type = settings.constructor;
    if (this.#testbed) throw new TestbedError(`cannot start ${type.name} twice. Call stop() first.`);
    if (!Object.values(Lifetime).includes(settings.lifetime)) {
      throw new TestbedError(
        `lifetime is ${String(settings.lifetime)}. Use Lifetime.Suite, .Test or .Shared.`,
      );
    }
    const create = (): Testbed => new Testbed(settings, [...this.#plugins.values()]);
    const shared = settings.lifetime === Lifetime.Shared;
    const testbed = shared ? joinShared(type, create) : create();
    testbed.isActive = true;
    let restoreEnvironment: (() => unknown) | undefined;
    this.#testbed = testbed;
    this.#undo.push(() => {
      this.test?.release();
      this.#testbed = this.test = undefined;
    });
    this.#undo.push(() => restoreEnvironment?.());
    this.#undo.push(() => (shared ? leaveShared(type) : testbed.close()));
    const open = async (): Promise<void> => {
      try {
        restoreEnvironment = await testbed.environment.apply();
        await testbed.open();
        noteStart(type.name);
      } catch (error) {
        this.#state = 'failed to start';
        await endFailedStart(error, testbed, this.#undo);
        throw error;
      }
    };
    await (this.#starting = open());
  }

  async beginTest(): Promise<void> {
    const testbed = this.testbed('beginTest()');
    if (testbed.seeding)
      throw new TestbedError('cannot begin a test: the app is still starting. Await start().');
    // A runner that timed out the last test's clean-up does not wait for it.
    if (this.#ending) await this.#ending.catch(() => {});
    if ((this.test && !this.test.ended) || testbed.scope.isTest) {
      throw new TestbedError(
        `cannot begin a test while another one is running on the same app.\n` +
          `Tests of one suite cannot be concurrent: remove \`concurrent\`, or await endTest() first.`,
      );
    }
    this.test?.release();
    const test = (this.test = new TestScope(testbed, 'a test'));
    try {
      await testbed.enter(test);
      await this.settings.beforeEach();
    } catch (error) {
      await test.undo.unwind().catch(() => {});
      test.ended = true;
      throw error;
    }
    test.undo.push(() => this.settings.afterEach());
  }

  /** Does nothing if no test is running, so that a runner may call it after a failed `beginTest`. */
  async endTest(): Promise<void> {
    const { test } = this;
    if (!this.#ending && (!test || test.ended)) return;
    await (this.#ending ??= test!.undo.unwind().finally(() => {
      test!.ended = true;
      this.#ending = undefined;
    }));
  }

  async stop(): Promise<void> {
    await this.#starting?.catch(() => {});
    if (!this.#testbed) return;
    this.#state = 'has been stopped';
    this.#undo.push(() => this.endTest());
    await this.#undo.unwind();
  }

  report(): string {
    return this.test ? failureReport(this.test, 'what happened in this test') : '';
  }
}
