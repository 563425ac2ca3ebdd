import type { INestApplicationContext } from '@nestjs/common';
import type { PluginContext } from './plugin-context.js';

export type { OutgoingConnection } from './outgoing-connection.js';
export type {
  ChildContext,
  PluginContext,
  RecordsOptions,
  SqlAdjustment,
  TestHandle,
} from './plugin-context.js';

type Step = unknown;

/**
 * A part of an app's world, such as Redis, that `this.use()` joins to the lifecycle.
 * @example
 * const uploads: Plugin<{ names(): Promise<string[]> }> = {
 *   name: 'uploads',
 *   start: () => ({ handle: { names: () => readdir('uploads') } }),
 * };
 */
export interface Plugin<Handle extends object = object> {
  /**
   * Of two plugins with one name, the one that is used last takes the other's place.
   * @example const noRedis: Plugin = { name: 'redis', start: () => ({ handle: {} }) };
   */
  readonly name: string;
  /**
   * Runs once for each start, before the app is imported.
   * @example
   * const uploads: Plugin = {
   *   name: 'uploads',
   *   start(context) {
   *     context.setVariable('UPLOAD_DIR', 'uploads');
   *     return { handle: {} };
   *   },
   * };
   */
  start(context: PluginContext): PluginSteps<Handle> | Promise<PluginSteps<Handle>>;
}

/**
 * What a started plugin gives to tests, and what it does at each step.
 * @example return { handle: payServer, endTest: () => payServer.reset() };
 */
export interface PluginSteps<Handle extends object = object> {
  /**
   * What `this.use()` stands for while the testbed runs.
   * @example return { handle: { names: () => readdir('uploads') } };
   */
  handle: Handle;
  /**
   * Runs after each boot, of which there are several under `Lifetime.Test`.
   * @example return { handle, afterBoot: (app) => app.get(Payments).charge(100) };
   */
  afterBoot?(app: INestApplicationContext): Step;
  /**
   * Runs after `seed()`.
   * @example return { handle, afterSeed: () => payServer.save() };
   */
  afterSeed?(): Step;
  /**
   * Runs before each test.
   * @example return { handle, beginTest: () => mkdir('uploads', { recursive: true }) };
   */
  beginTest?(): Step;
  /**
   * Runs after the test's database has been put back. An error fails the test.
   * @example return { handle, endTest: () => payServer.reset() };
   */
  endTest?(): Step;
  /**
   * Runs when the clock has moved by `ms`, and is now `offsetMs` from the real time. A store that cannot
   * follow throws.
   * @example return { handle, moveClock: ({ ms }) => payServer.skip(ms) };
   */
  moveClock?(move: { ms: number; offsetMs: number }): Step;
  /**
   * Says what `t.settled()` still has to wait for, a line for each.
   * @example return { handle, pending: () => (payServer.busy ? ['a charge'] : []) };
   */
  pending?(): string[] | Promise<string[]>;
}
