// What every client gets under every isolating strategy. Nothing listens on the configured port.
import { setTimeout as sleep } from 'node:timers/promises';
import { ConflictException, Controller, Inject, Param, Post } from '@nestjs/common';
import { DatabaseStrategy } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import { beforeEach, describe, expect, it } from 'vitest';
import { ISOLATING, SERVER_ENGINES } from '../support/engines.js';
import { testbedClass } from '../support/testbeds.js';
import { CLIENTS, type Things } from './fixtures/clients.js';

@Controller()
class ThingsController {
  constructor(@Inject('things') private readonly things: Things) {}

  @Post(':name')
  async add(@Param('name') name: string) {
    return { id: await this.things.add({ name }).catch(() => Promise.reject(new ConflictException())) };
  }

  @Post('slowly/:name')
  async slowly(@Param('name') name: string) {
    await this.things.inTransaction(async (add) => {
      await add({ name });
      await sleep(10);
      if (name.startsWith('undo')) throw new ConflictException();
    });
  }
}

const cases = SERVER_ENGINES.flatMap((engine) =>
  Object.keys(CLIENTS[engine]).flatMap((client) =>
    ISOLATING.map((strategy) => [client, engine, strategy] as const),
  ),
);

describe.each(cases)('%s on %s, %s', (client, engine, strategy) => {
  const { schema, open, given, read = given } = CLIENTS[engine][client];
  const url = `${engine === 'postgres' ? 'postgres' : 'mysql'}://app:secret@127.0.0.1:1/app`;
  const t = useTestbed(
    testbedClass({
      rootModule: {
        controllers: [ThingsController],
        providers: [{ provide: 'things', useFactory: () => open(url) }],
      },
      databaseSchema: schema,
      databaseStrategy: DatabaseStrategy[strategy](),
      seed: async () => void (await things().add({ name: 'seeded' })),
    }),
  );
  const things = () => t.get<Things>('things');

  beforeEach(async () => {
    await expect(t.database).toHaveRow('thing', { id: 1, name: 'seeded' });
    await expect(t.database).not.toHaveRow('thing', { name: /^(?!seeded)/ });
  });

  it.each([1, 2])('writes, with the same ids, and shows its SQL, run %i', async () => {
    await t.client.post('/a').expect(201, { id: 2 });
    await expect(t.database).toHaveRow('thing', { name: 'a', born: null });
    expect(t.queries.count(/^insert into/i)).toBe(1);
    expect(t.spans).toHaveSpan({ name: /^INSERT/, ancestor: 'POST /:name' });
    expect(t.failureReport()).toMatch(/insert into/i);
  });

  it('goes on after a handled duplicate key', async () => {
    await t.client.post('/seeded').expect(409);
    await t.client.post('/b').expect(201);
    expect(await things().find('b')).toMatchObject({ name: 'b' });
  });

  it('keeps parallel commits and rollbacks apart', async () => {
    const names = ['keep1', 'undo1', 'keep2', 'undo2', 'keep3'];
    await Promise.all(
      names.map((name) => t.client.post(`/slowly/${name}`).expect(name.startsWith('undo') ? 409 : 201)),
    );
    for (const name of names) expect(!!(await things().find(name))).toBe(name.startsWith('keep'));
    // Prisma sends the calls of one tick together, from the request that made the first.
    for (const request of client === 'Prisma' ? [] : t.spans.filter('POST /slowly/:name'))
      t.spans.one({ name: /^INSERT/, parent: (span) => span === request });
  });

  it('reads its own types, and has its N+1 found', async () => {
    await things().add({ name: 'rich', ...given });
    for (const _ of [1, 2, 3]) expect(await things().find('rich')).toMatchObject(read);
    expect(() => t.queries.assertMaxRepeats(2)).toThrow('3 times');
  });
});
