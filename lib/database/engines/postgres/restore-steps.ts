import { literal } from '../../sql/postgres-quote.js';
import type { Table } from './tables.js';

/** One PL/pgSQL statement of a restore. Steps run in the order of their numbers. */
export interface Step {
  code: string;
  /** The places in the list of the tables that need it. */
  tables: Set<number>;
  /** It puts the baseline rows of its table back, and is of no use where there are none. */
  refills: boolean;
}

const REFILL_PHASE = 3;

/** The statements that switch a table's triggers, rules and forced row security off (0) or on (1). */
export const switching = ({ name, switches }: Table, side: 0 | 1): string[] =>
  switches.map((pair) => `ALTER TABLE ONLY ${name} ${pair[side]}`);

// PL/pgSQL would read words of a constraint's definition as its own.
const dynamic = (sql: string): string => `EXECUTE ${literal(sql)}`;

/** What restores one table, by phase. Each phase is done for all tables before the next. */
function phasesOf(table: Table, id: number, parents: Table[]): string[][] {
  const { name, columns } = table;
  const foreignKeys = [table, ...parents].flatMap((each) => each.foreignKeys);
  // OFFSET keeps the planner from parsing a row's text again for each column.
  const refill = `INSERT INTO ${name} ${columns.length > 0 ? `(${columns.join()})` : ''} OVERRIDING SYSTEM VALUE
    SELECT ${columns.map((column) => `(r).${column}`).join()}
    FROM (SELECT content::${name} AS r FROM nest_testbed.baseline WHERE id = ${id} ORDER BY place OFFSET 0) kept`;
  return [
    foreignKeys.map(([drop]) => dynamic(drop)),
    switching(table, 0).map(dynamic),
    [`DELETE FROM ONLY ${name}`],
    [refill],
    // A table with checks still pending cannot be altered.
    foreignKeys.length + table.switches.length > 0 ? ['SET CONSTRAINTS ALL IMMEDIATE'] : [],
    switching(table, 1).map(dynamic),
    foreignKeys.map(([, add]) => dynamic(add)),
  ];
}

/** The steps that restore `tables`, in their order. `all` has their parents too. */
export function stepsFor(tables: Table[], all: Table[]): Step[] {
  const phases: Array<Map<string, Step>> = [];
  for (const [id, table] of tables.entries()) {
    const parents = all.filter(({ oid }) => table.ancestors.includes(oid));
    for (const [phase, codes] of phasesOf(table, id, parents).entries()) {
      const steps = (phases[phase] ??= new Map());
      for (const code of codes) {
        if (!steps.has(code)) steps.set(code, { code, tables: new Set(), refills: phase === REFILL_PHASE });
        steps.get(code)!.tables.add(id);
      }
    }
  }
  return phases.flatMap((steps) => [...steps.values()]);
}

/** Code that runs the one of `codes` that the variable `step` numbers. It bisects, as a CASE tries each in turn. */
export function dispatch(codes: string[], from = 0, to = codes.length): string {
  if (to - from <= 1) return `${codes[from] ?? 'NULL'};`;
  const middle = (from + to) >> 1;
  return `IF step < ${middle} THEN ${dispatch(codes, from, middle)}\nELSE ${dispatch(codes, middle, to)} END IF;`;
}
