import type { Row } from '../../../tables/sql-database.js';
import { columnOf, isUnique, type Check, type Column, type Table } from '../catalog/table.js';
import { Statement } from '../sql/statement.js';
import { candidatesFor } from './candidates.js';
import { changingValue, type Recipe } from './usual-value.js';

/** How each column that was not given gets its value. A column that it lacks is left to the database. */
export type Recipes = Map<string, Recipe>;

/** One row whose values are being chosen. */
export interface Trial {
  table: Table;
  n: number;
  /** The values that cannot change. */
  fixed: Row;
  /** For each column that refers to a parent which is not made yet, a value like the one that it would get. */
  standIns: Row;
}

const MAX_COMBINATIONS = 20_000;
const MAX_CANDIDATES = 200;

export function applied(recipes: Recipes, n: number, fixed: Row): Row {
  // V8 is slow to add properties to an object that was made by spreading.
  const row = Object.assign({}, fixed);
  recipes.forEach((recipe, name) => {
    if (!Object.hasOwn(fixed, name)) row[name] = recipe(n, fixed);
  });
  return row;
}

/** `undefined` leaves the column to the database. */
function cell(statement: Statement, table: Table, column: Column, value: unknown): string {
  // Asking a sequence would use one of its numbers up, so a serial gets a number that no other column has.
  const given =
    value === undefined && column.isSerial ? 1_000 + (table.columns.indexOf(column) % 100) : value;
  const sql =
    given === undefined
      ? `(${statement.sql(column.defaultSql ?? 'NULL')})`
      : statement.value(column.type, given);
  const { cast, collation } = column.type;
  return `${cast ? `CAST(${sql} AS ${cast})` : sql}${collation ? ` COLLATE ${collation}` : ''} AS ${statement.name(column.name)}`;
}

/**
 * Has the database try every combination of `choices` against the checks, so that their meaning is its own.
 * Gives the place of the best choice for each column, and which checks still fail with those.
 */
async function best(
  table: Table,
  checks: Check[],
  row: Row,
  choices: Array<[Column, unknown[]]>,
  goals: Check[] = [],
): Promise<{ places: number[]; failing: Check[] } | undefined> {
  const statement = new Statement(table.database);
  const fails = ({ sql }: Check): string => `CASE WHEN NOT (${statement.sql(sql)}) THEN 1 ELSE 0 END`;
  const places = choices.map((_, n) => `testbed_choice_${n}`);
  const selected = [...places, ...checks.map((check, n) => `${fails(check)} AS fails_${n}`)];
  const others = table.columns.filter(
    (column) =>
      checks.some(({ columns }) => columns.includes(column.name)) &&
      !choices.some(([each]) => each === column),
  );
  const sources = [
    `SELECT ${['0 AS testbed_row', ...others.map((column) => cell(statement, table, column, row[column.name]))]}`,
    ...choices.map(([column, values], n) =>
      values
        .map((value, place) => `SELECT ${place} AS ${places[n]}, ${cell(statement, table, column, value)}`)
        .join(' UNION ALL '),
    ),
  ];
  const from = `(SELECT * FROM ${sources.map((source, n) => `(${source}) source_${n}`)}) ${statement.name(table.name)}`;
  const changes = places.map((place) => `CASE ${place} WHEN 0 THEN 0 ELSE 1 END`);
  const choosing =
    goals.length > 0
      ? `WHERE ${goals.map(fails).join(' + ')} = 0 ORDER BY ${checks.map(fails).join(' + ')}, ${changes.join(' + ')}, ${places.join(' + ')}, ${places} LIMIT 1`
      : '';
  // A check may raise an error for a value that it was not written for. The INSERT then has the last word.
  const [found] = await statement.run(`SELECT ${selected} FROM ${from} ${choosing}`).catch(() => []);
  return (
    found && {
      places: places.map((place) => Number(found[place])),
      failing: checks.filter((_, n) => Number(found[`fails_${n}`])),
    }
  );
}

/** What a column can have, with what it has now first. */
function optionsOf(trial: Trial, recipes: Recipes, column: Column, row: Row): Array<Recipe | undefined> {
  const { table, standIns, n } = trial;
  const { name } = column;
  const settled = Object.keys(row).filter(
    (each) => each !== name && row[each] !== null && !(each in standIns),
  );
  const others = name in standIns ? [() => standIns[name]] : candidatesFor(table, column, settled);
  const seen = new Set<string>();
  const isNew = (recipe: Recipe | undefined): boolean => {
    const value = recipe?.(n, row);
    const text = String(JSON.stringify(value));
    const fits =
      typeof value !== 'string' ||
      column.type.kind !== 'text' ||
      value.length <= (column.type.length ?? Infinity);
    return (
      fits &&
      !Number.isNaN(value) &&
      (value !== null || column.isNullable) &&
      !seen.has(text) &&
      !!seen.add(text)
    );
  };
  const none = column.isNullable && column.defaultSql !== undefined ? [() => null] : [];
  const all = [recipes.get(name), ...others, ...none];
  // Values that agree for this row may differ for the next, which a unique column needs.
  return isUnique(table, name) ? all.filter((recipe) => (seen.clear(), isNew(recipe))) : all.filter(isNew);
}

/** Changes as few of the recipes as it takes to pass the table's checks, as far as values can be found. */
export async function passingChecks(trial: Trial, start: Recipes): Promise<Recipes> {
  const { table, n, fixed } = trial;
  const recipes = new Map(start);
  const isOpen = (name: string): boolean =>
    !Object.hasOwn(fixed, name) &&
    !columnOf(table, name).isSerial &&
    !!changingValue(table, columnOf(table, name));
  const checks = table.checks
    .filter(
      ({ columns }) => columns.some(isOpen) && !columns.some((name) => columnOf(table, name).isComputed),
    )
    .toSorted((a, b) => a.columns.length - b.columns.length);
  if (checks.length === 0) return recipes;
  let failing = (await best(table, checks, applied(recipes, n, fixed), []))?.failing ?? [];
  const tries = new Map<Check, number>();
  for (;;) {
    const goal = failing.find((check) => (tries.get(check) ?? 0) < 2);
    if (!goal) return recipes;
    tries.set(goal, (tries.get(goal) ?? 0) + 1);
    const row = applied(recipes, n, fixed);
    const columns = goal.columns.filter(isOpen).map((name) => columnOf(table, name));
    const most = Math.min(MAX_CANDIDATES, Math.max(2, Math.floor(MAX_COMBINATIONS ** (1 / columns.length))));
    const options = columns.map((column) => optionsOf(trial, recipes, column, row).slice(0, most));
    const choices = columns.map((column, place): [Column, unknown[]] => [
      column,
      options[place]!.map((recipe) => recipe?.(n, row)),
    ]);
    // At first, no check that passes may be given up for this one.
    const kept = tries.get(goal) === 1 ? checks.filter((check) => !failing.includes(check)) : [];
    const found = await best(table, checks, row, choices, [goal, ...kept]);
    const before = new Map(recipes);
    failing = found?.failing ?? failing;
    for (const [place, choice] of found?.places.entries() ?? []) {
      if (choice === 0) continue;
      const recipe = options[place]![choice]!;
      // One that reads other columns gets them as they were when it was tried.
      const reading: Recipe = (number, settled) => recipe(number, applied(before, number, settled));
      recipes.set(columns[place]!.name, recipe.length > 1 ? reading : recipe);
    }
  }
}
