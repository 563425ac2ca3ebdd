import { cannotFollow, TestbedError } from '../../core/errors.js';
import { show } from '../../records/partial-match.js';
import type { Plugin } from '../../core/plugin.js';
import { shiftDate } from './date.js';
import { SqlClocks } from './sql-clocks.js';

const UNITS = { days: 86_400_000, hours: 3_600_000, minutes: 60_000, seconds: 1000 };

/**
 * A length of time, as milliseconds or as any of `days`, `hours`, `minutes` and `seconds`.
 * @example await t.clock.advance({ hours: 1, minutes: 30 });
 */
export type Duration = number | Partial<Record<keyof typeof UNITS, number>>;

/**
 * The one clock of the app, its databases and its Redis. Each test starts in the present.
 * @example await t.clock.advance({ days: 31 });
 */
export interface Clock {
  /**
   * Gives the time that the app sees.
   * @example const year = t.clock.now().getFullYear();
   */
  now(): Date;
  /**
   * Moves to a moment, from which time runs on, and runs the delayed jobs that have fallen due.
   * @example await t.clock.set('2030-01-01T00:00:00Z');
   */
  set(moment: Date | string | number): Promise<void>;
  /**
   * Moves by a length of time, and runs the delayed jobs that have fallen due.
   * @example await t.clock.advance({ days: 31 });
   */
  advance(by: Duration): Promise<void>;
}

/**
 * The options of `clock()`.
 * @example clock = this.use(clock({ except: ['mongo'] }));
 */
export interface ClockOptions {
  /**
   * The stores that may stay in the present, where they cannot follow.
   * @example clock({ except: ['mongo'] })
   */
  except?: ReadonlyArray<'sqlite' | 'postgres' | 'mongo' | (string & {})>;
}

function toMilliseconds(by: Duration): number {
  const parts =
    typeof by === 'object' && by !== null
      ? Object.entries(by).map(([unit, count = 0]) => UNITS[unit as 'days'] * count)
      : [by];
  const ms = parts.reduce((sum, part) => sum + part, 0);
  if (parts.length > 0 && typeof ms === 'number' && Number.isFinite(ms)) return Math.round(ms);
  throw new TestbedError(
    `cannot advance the clock by ${show(by)}. Give milliseconds, or any of { ${Object.keys(UNITS).join(', ')} }.`,
  );
}

/**
 * Moves one clock for the whole app: `Date`, the time in SQL, Redis expiries and delayed jobs.
 * @example clock = this.use(clock());
 */
export function clock({ except = [] }: ClockOptions = {}): Plugin<Clock> {
  return {
    name: 'clock',
    start(context) {
      const sqlClocks = new SqlClocks(context);
      let offsetMs = 0;
      let restoreDate: (() => void) | undefined;

      async function move(ms: number): Promise<void> {
        const { isTest, ended } = context.currentTest();
        if (!isTest || ended)
          throw new TestbedError(
            'cannot move the clock outside a test: a move lasts for one. Do it in beforeEach().',
          );
        const found = await sqlClocks.obstacle(except);
        if (found)
          throw cannotFollow(`the database "${found.database.name}"`, found.reason, found.database.engine);
        restoreDate ??= shiftDate(() => offsetMs);
        await sqlClocks.move((offsetMs += ms));
        await context.moveClock({ ms, offsetMs }, except);
      }

      async function endTest(): Promise<void> {
        if (!restoreDate) return;
        restoreDate();
        [offsetMs, restoreDate] = [0, undefined];
        await sqlClocks.move(0);
      }

      const handle: Clock = {
        now: () => new Date(),
        advance: async (by) => move(toMilliseconds(by)),
        async set(moment) {
          const time = new Date(moment).getTime();
          if (Number.isNaN(time))
            throw new TestbedError(
              `cannot set the clock to ${show(moment)}. Give a Date, or a text such as '2030-01-01T00:00:00Z'.`,
            );
          await move(time - Date.now());
        },
      };
      return { handle, afterSeed: () => sqlClocks.prepare(), endTest };
    },
  };
}
