import { builtFile } from '../../node/call-sites.js';
import { now, sleep } from '../../node/real-time.js';
import type { Plugin, PluginContext } from '../../core/plugin.js';
import { watchQueues } from '../../internals/queues.js';
import { joinKeeper } from '../../servers/embedded.js';
import { DueJobs } from './due-jobs.js';
import { Jobs } from './jobs.js';
import { redirectClients } from './redirect.js';
import type { ChildData } from './in-child.js';
import { ServerSettings } from './server-settings.js';
import { RedisServer } from './server.js';
import { openTap } from './tap.js';
import { ageKeys } from './time.js';

/**
 * A server to use in place of a private one. The suite takes empty databases on it, and leaves all others
 * alone.
 * @example redis = this.use(redis({ url: 'redis://localhost:6379' }));
 */
export interface RedisOptions {
  /**
   * The URL of a running server, such as a CI service. Default: `TESTBED_REDIS_URL`.
   * @example redis({ url: 'redis://localhost:6379' })
   */
  url?: string;
  /**
   * Provides a server, such as a container. Its `stop` is called when the testbed stops.
   * @example redis({ start: () => startContainer() })
   */
  start?(): Promise<{ url: string; stop?(): unknown }>;
}

/**
 * The Redis of the running testbed.
 * @example await t.redis.runDelayedJobs();
 */
export interface Redis {
  /**
   * The URL of the database that the app knows as number 0.
   * @example execFileSync('redis-cli', ['-u', t.redis.url, 'SET', 'price:tea', '450']);
   */
  readonly url: string;
  /**
   * Makes every delayed job due, and waits until the workers have run them.
   * @example await t.redis.runDelayedJobs();
   */
  runDelayedJobs(): Promise<void>;
}

/** For the jobs that a boot or `seed()` has enqueued, which must not be a part of the baseline. */
const SEED_JOBS_MS = 5000;

async function openServer({ url, start }: RedisOptions, context: PluginContext): Promise<RedisServer> {
  const started = await start?.();
  if (start) context.onStop(() => started?.stop?.());
  const given = start ? String(started?.url) : (url ?? (process.env.TESTBED_REDIS_URL || undefined));
  const server = new RedisServer(given ?? (await joinKeeper('redis', (step) => context.onStop(step))), {
    isPrivate: given === undefined,
  });
  context.onStop(() => server.close());
  await server.open();
  return server;
}

/**
 * Sends every Redis client of the app to a private server, which each test finds as the boot and `seed()`
 * left it.
 * @example redis = this.use(redis());
 */
export function redis(
  options: RedisOptions | string | NonNullable<RedisOptions['start']> = {},
): Plugin<Redis> {
  const settings =
    typeof options === 'object'
      ? options
      : typeof options === 'string'
        ? { url: options }
        : { start: options };
  return {
    name: 'redis',
    async start(context) {
      const server = await context.unobserved(() => openServer(settings, context));
      const [jobs, dueJobs, serverSettings] = [
        new Jobs(context, server),
        new DueJobs(server),
        new ServerSettings(server),
      ];
      context.onStop(() => serverSettings.close());
      // `outside`: a client that we do not see may have the URL.
      const state = {
        commands: 0,
        atRestore: 0,
        atLook: 0,
        outside: false,
        testing: false,
        stale: true,
        seeded: false,
      };
      const onCommand = (): void => {
        state.commands++;
        // What a beforeAll writes joins the baseline, as it does in the database.
        if (!state.testing && !context.isApp()) state.stale = true;
      };
      const restore = async (): Promise<void> => {
        jobs.abandon();
        if (state.commands === state.atRestore && !state.outside) return;
        state.atRestore = state.commands;
        await dueJobs.moveOn();
        await server.restore();
      };
      for (const undo of await watchQueues(jobs)) context.onStop(undo);
      const tap = {
        server,
        context,
        onCommand,
        clockOffsetMs: 0,
        beforeConfigSet: (names: string[]) => serverSettings.beforeSet(names),
      };
      openTap(tap);
      context.onInert(redirectClients(context, () => tap));
      context.inChildren(builtFile('plugins/redis/in-child'), (): ChildData => {
        const { host, port, credentials, isPrivate, databases } = server;
        state.outside = true;
        return { host, port, credentials, isPrivate, databases: [...databases] };
      });
      return {
        handle: {
          get url() {
            state.outside = true;
            return server.url;
          },
          async runDelayedJobs() {
            await jobs.promote();
            await context.settled();
          },
        },
        // What the apps of Lifetime.Test write as they start and stop is no part of the baseline.
        afterBoot: () => state.seeded && !state.stale && restore(),
        afterSeed: () => (state.seeded = true),
        async beginTest() {
          if (state.stale) {
            for (
              const deadline = now() + SEED_JOBS_MS;
              now() < deadline && (await jobs.pending()).length > 0;
            )
              await sleep(2);
            await Promise.all([server.capture(), dueJobs.capture(jobs.delayedKeys)]);
          }
          serverSettings.beginTest();
          Object.assign(state, { stale: false, testing: true });
        },
        async endTest() {
          [state.testing, tap.clockOffsetMs] = [false, 0];
          await serverSettings.endTest();
          await restore();
        },
        async moveClock({ ms, offsetMs }) {
          tap.clockOffsetMs = offsetMs;
          state.commands++;
          await ageKeys(server, ms);
          if (await jobs.setOffBy(ms)) await context.settled();
        },
        async pending() {
          // Its round trip also gives the app's commands the time to be answered.
          const queues = await jobs.pending();
          const isBusy = state.commands !== state.atLook;
          state.atLook = state.commands;
          return isBusy && queues.length === 0 ? ['commands to Redis'] : queues;
        },
      };
    },
  };
}
