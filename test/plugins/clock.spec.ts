import Bull from 'bull';
import { Queue, Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import { clock, redis } from 'nest-testbed/plugins';
import { describe, expect, it } from 'vitest';
import { databaseApp, ISOLATING, migration, SERVER_ENGINES } from '../support/engines.js';
import { hasRedis } from '../support/machine.js';
import { appWith, closing, ioredis, nowhere } from '../support/redis.js';
import { asTest, startedWith } from '../support/testbeds.js';

const DAY = 86_400_000;
const SCHEMAS = {
  postgres: [
    `CREATE TABLE note (n int, a timestamptz DEFAULT now(), b timestamptz DEFAULT CURRENT_TIMESTAMP,
      c timestamptz(3) DEFAULT ('now'::text)::timestamp(3) with time zone, d timestamptz CHECK (d <= CURRENT_TIMESTAMP))`,
    `CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.d = CURRENT_TIMESTAMP; RETURN NEW; END $$`,
    'CREATE TRIGGER stamp BEFORE INSERT ON note FOR EACH ROW EXECUTE FUNCTION stamp()',
    'CREATE VIEW present AS SELECT CURRENT_TIMESTAMP(3) AS e',
  ],
  mariadb: [
    'CREATE TABLE note (n int, a datetime DEFAULT NOW(), b timestamp DEFAULT CURRENT_TIMESTAMP, c datetime(3) DEFAULT NOW(3), d datetime)',
    'CREATE TRIGGER stamp BEFORE INSERT ON note FOR EACH ROW SET NEW.d = NOW()',
    'CREATE VIEW present AS SELECT NOW(3) AS e',
  ],
};
const IN_STATEMENT = {
  postgres: `clock_timestamp() f, statement_timestamp() g, LOCALTIMESTAMP h, 'now'::timestamptz i`,
  mariadb: 'SYSDATE() f, CURRENT_TIMESTAMP g',
};

describe.each(SERVER_ENGINES as Array<'postgres' | 'mariadb'>)('%s', (engine) => {
  it.each(ISOLATING)(
    'agrees with Date in statements, defaults, views and triggers, under %s',
    async (strategy) => {
      const t = await startedWith(
        databaseApp(engine, strategy, { migrations: [migration(...SCHEMAS[engine])] }),
        { clock: clock() },
      );
      const present = Date.now();
      async function daysAhead() {
        await t.database.query('INSERT INTO note (n) VALUES (1)');
        const [row] = await t.database.query(
          `SELECT a, b, c, d, e, ${IN_STATEMENT[engine]} FROM note, present WHERE 'current_date' <> ''`,
        );
        return [
          ...new Set(
            [new Date(), ...Object.values<Date>(row)].map((date) => Math.round((+date - present) / DAY) + 0),
          ),
        ];
      }

      for (const days of [31, 0, -2]) {
        await asTest(t, async () => {
          if (days) await t.clock.advance({ days });
          expect(await daysAhead()).toEqual([days]);
        });
      }
    },
  );
});

it('lets time run on from a moment, and is back in the present after the test', async () => {
  const t = await startedWith({ rootModule: {} }, { clock: clock() });
  const before = new Date();
  await asTest(t, async () => {
    await t.clock.set('2040-01-01T00:00:00Z');
    await expect.poll(() => t.clock.now().toISOString()).toMatch(/^2040-01-01T00:00:0.\.[1-9]/);
    expect([before instanceof Date, new Date(0).getTime()]).toEqual([true, 0]);
    await expect(t.clock.advance({ weeks: 1 } as any)).rejects.toThrow('days, hours');
  });

  expect(new Date().getFullYear()).toBeLessThan(2040);
  await expect(t.clock.advance(1)).rejects.toThrow('outside a test');
});

it('says that SQLite cannot follow, unless it is excepted', async () => {
  const app = () => databaseApp('sqljs', 'reset', { migrations: [migration('CREATE TABLE note (n int)')] });
  const [strict, lax] = [
    await startedWith(app(), { clock: clock() }),
    await startedWith(app(), { clock: clock({ except: ['sqlite'] }) }),
  ];

  await asTest(strict, () =>
    expect(strict.clock.advance(1)).rejects.toThrow(/SQLite[^]*except: \['sqlite'\]/),
  );
  await asTest(lax, async () =>
    expect(await lax.clock.set(0).then(() => new Date().getUTCFullYear())).toBe(1970),
  );
});

if (hasRedis) {
  it('expires keys and runs the delayed jobs that fall due', async () => {
    const ran: string[] = [];
    const app = appWith({
      cache: () => ioredis(),
      queue: () => closing(new Queue('q', { connection: nowhere }), (queue) => queue.close()),
      worker: () =>
        closing(new Worker('q', async ({ name }) => void ran.push(name), { connection: nowhere }), (worker) =>
          worker.close(true),
        ),
      bull() {
        const queue = new Bull('old', { redis: nowhere });
        void queue.process(async () => void ran.push('bull'));
        return closing(queue, () => queue.close(true));
      },
    });
    const seed = function (this: any) {
      return this.get('cache')
        .multi()
        .set('hour', 1, 'EX', 3600)
        .set('week', 1, 'PX', 7 * DAY)
        .exec();
    };
    const t = await startedWith({ ...app, seed }, { redis: redis(), clock: clock() });
    const cache = t.get<Redis>('cache');

    for (const _ of [1, 2]) {
      await asTest(t, async () => {
        expect(await cache.exists('hour')).toBe(1);
        for (const days of [1, 3]) await t.get<Queue>('queue').add(`in ${days}`, {}, { delay: days * DAY });
        await t.get<Bull.Queue>('bull').add({}, { delay: DAY });
        await t.clock.advance({ days: 2 });
        await cache.set('absolute', 1, 'PXAT', Date.now() + DAY);
        const days = async (key: string) => Math.round((await cache.pttl(key)) / DAY);
        expect([
          await cache.exists('hour'),
          await days('week'),
          await days('absolute'),
          ran.splice(0).toSorted(),
        ]).toEqual([0, 5, 1, ['bull', 'in 1']]);
      });
    }
  });
}
