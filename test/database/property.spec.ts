// Random programs must give under each strategy what they give on a plain database.
import fc from 'fast-check';
import type { DataSource, EntityManager } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { ENGINES, ISOLATING } from '../support/engines.js';
import { asTest, started } from '../support/testbeds.js';
import { Item, itemsApp } from './fixtures/items.js';

type Step =
  | { op: 'insert' | 'save' | 'bump' | 'delete' | 'read'; key: number }
  | { op: 'fail' }
  | { op: 'transaction'; steps: Step[]; throws: boolean; manual: boolean };
type Program = Array<Step | { op: 'parallel'; lanes: Step[][] }>;

const { step } = fc.letrec<{ step: Step }>((tie) => ({
  step: fc.oneof(
    { maxDepth: 3, depthIdentifier: 'step' },
    fc.record({ op: fc.constantFrom('insert', 'insert', 'save', 'bump', 'delete', 'read'), key: fc.nat(2) }),
    fc.record({ op: fc.constantFrom('insert', 'bump', 'read'), key: fc.nat(2) }),
    fc.record({ op: fc.constant('fail') }),
    fc.record({
      op: fc.constant('transaction'),
      steps: fc.array(tie('step'), { maxLength: 4 }),
      throws: fc.boolean(),
      manual: fc.boolean(),
    }),
  ),
}));
const parallel = fc.record({
  op: fc.constant('parallel' as const),
  lanes: fc.array(fc.array(step, { maxLength: 3 }), { minLength: 2, maxLength: 3 }),
});

async function runSteps(manager: EntityManager, steps: Step[], lane: string): Promise<unknown[]> {
  const results = [];
  for (const each of steps)
    results.push(await runStep(manager, each, lane).catch((error) => `error ${error.code ?? error.message}`));
  return results;
}

async function byHand(manager: EntityManager, body: (inner: EntityManager) => Promise<void>) {
  const runner = manager.queryRunner ?? manager.dataSource.createQueryRunner();
  try {
    await runner.startTransaction();
    await body(runner.manager)
      .then(() => runner.commitTransaction())
      .catch(() => runner.rollbackTransaction());
  } finally {
    if (!manager.queryRunner) await runner.release();
  }
}

async function runStep(manager: EntityManager, each: Step, lane: string): Promise<unknown> {
  if (each.op === 'fail') return manager.query('SELECT nothing_there FROM item');
  if (each.op === 'transaction') {
    let results;
    const body = async (inner: EntityManager) => {
      results = await runSteps(inner, each.steps, lane);
      if (each.throws) throw new Error('undo');
    };
    const outcome = await (each.manual ? byHand(manager, body) : manager.transaction(body)).catch(
      (error) => error.code ?? error.message,
    );
    return [results, outcome];
  }
  const name = `${lane}${each.key}`;
  if (each.op === 'insert') return manager.insert(Item, { name }).then(() => 'inserted');
  if (each.op === 'save') return manager.save(Item, { name }).then(() => 'saved');
  if (each.op === 'bump') return (await manager.increment(Item, { name }, 'stock', 1)).affected;
  if (each.op === 'delete') return (await manager.delete(Item, { name })).affected;
  return (await manager.findOneBy(Item, { name }))?.stock ?? null;
}

/** Parallel lanes use rows of their own, so that every schedule has the same result. */
async function run(database: DataSource, program: Program, inTurn: boolean) {
  const results = [];
  for (const each of program) {
    const lanes = each.op === 'parallel' ? each.lanes : [[each]];
    const running = [];
    for (const [lane, steps] of lanes.entries()) {
      running.push(runSteps(database.manager, steps, `lane ${lane} `));
      if (inTurn) await running.at(-1);
    }
    results.push(await Promise.all(running));
  }
  return [results, await database.query('SELECT name, stock FROM item ORDER BY name')];
}

describe.each(ENGINES)('%s', (engine) => {
  // TypeORM cannot run two transactions at once on SQLite's one connection.
  const part = engine.includes('sql') ? step : fc.oneof(step, parallel);
  const options = engine === 'mariadb' ? { isolationLevel: 'READ COMMITTED' } : {};

  it.each(ISOLATING)('gives the answers of a plain database under %s', async (strategy) => {
    const plain = await started(itemsApp(engine, 'default', options));
    const t = await started(itemsApp(engine, strategy, options));
    const property = fc.asyncProperty(fc.array(part, { minLength: 1, maxLength: 6 }), async (program) => {
      await plain.database.query(`DELETE FROM item WHERE name <> 'seeded'`);
      // InnoDB locks the gaps beside a duplicate key, so real parallel lanes may deadlock by chance.
      const inTurn = engine === 'mariadb' && strategy !== 'transaction';
      expect(await asTest(t, () => run(t.database, program, inTurn))).toEqual(
        await run(plain.database, program, true),
      );
    });
    await fc.assert(property, { seed: 20261221, numRuns: strategy === 'transaction' ? 200 : 25 });
  });
});
