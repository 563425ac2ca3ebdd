import type { Control } from '../../drivers/driver.js';

export const identifier = (name: string): string => `\`${name.replaceAll('`', '``')}\``;

/** An empty procedure of this name marks a database as ours. Unlike a table, the app never meets it. */
export const MARK = 'nest_testbed';

export interface Definition {
  kind: 'TABLE' | 'VIEW' | 'PROCEDURE' | 'FUNCTION' | 'TRIGGER';
  name: string;
  sql: string;
  /** Of a trigger. */
  table?: string;
  /** Of a table: without the generated ones. */
  columns?: Array<{ name: string; isFloat: boolean }>;
}

/** All that the connection's current database defines. Triggers are in the order of their firing. */
export async function readDefinitions(control: Control): Promise<Definition[]> {
  const [columns, ...lists] = await control.run<Omit<Definition, 'sql'> & { type: string }>(`
    SELECT table_name AS \`table\`, column_name AS name, data_type AS type FROM information_schema.columns
      WHERE table_schema = DATABASE() AND COALESCE(generation_expression, '') = '' ORDER BY ordinal_position;
    SELECT IF(table_type = 'VIEW', 'VIEW', 'TABLE') AS kind, table_name AS name FROM information_schema.tables
      WHERE table_schema = DATABASE() ORDER BY table_type <> 'SEQUENCE', table_name;
    SELECT routine_type AS kind, routine_name AS name FROM information_schema.routines
      WHERE routine_schema = DATABASE() AND routine_name NOT LIKE '${MARK}%' ORDER BY routine_name;
    SELECT 'TRIGGER' AS kind, trigger_name AS name, event_object_table AS \`table\` FROM information_schema.triggers
      WHERE trigger_schema = DATABASE() ORDER BY action_order, trigger_name`);
  const found = lists.flat();
  if (found.length === 0) return [];
  const shown = await control.run(
    found.map(({ kind, name }) => `SHOW CREATE ${kind} ${identifier(name)}`).join('; '),
  );
  const [database] = (await control.run('SELECT DATABASE() AS name'))[0]!;
  return found.map((definition, at) => {
    const [, sql] = Object.entries(shown[at]![0]!).find(([key]) => /^(Create |SQL Original)/.test(key))!;
    return {
      ...definition,
      columns: columns!
        .filter(({ table }) => table === definition.name)
        .map(({ name, type }) => ({ name, isFloat: type === 'float' })),
      sql: sql.replace(/ DEFINER=\S+/, '').replaceAll(`${identifier(database!.name!)}.`, ''),
    };
  });
}

/** Copies a table's rows from another database, with a zero id or an invalid date as they are. */
export function copyRowsSql({ name, columns: all = [] }: Definition, from: string): string {
  const columns = all.map((column) => identifier(column.name)).join();
  return `SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO';
    INSERT INTO ${identifier(name)} (${columns}) SELECT ${columns} FROM ${identifier(from)}.${identifier(name)};
    SET sql_mode = DEFAULT`;
}

/** Fills the empty database `to` with all that `from` has. MySQL has no statement for it. */
export async function copyDatabase(control: Control, from: string, to: string): Promise<void> {
  await control.run(`USE ${identifier(from)}`);
  const definitions = await readDefinitions(control);
  const of = (...kinds: string[]): Definition[] => definitions.filter(({ kind }) => kinds.includes(kind));
  const tables = of('TABLE').flatMap((table) => [table.sql, copyRowsSql(table, from)]);
  await control.run([`USE ${identifier(to)}`, ...tables].join(';\n'));
  for (const { sql } of of('PROCEDURE', 'FUNCTION', 'TRIGGER')) await control.run(sql);
  // A view may rest on another, and the catalog does not say on which.
  for (let views = of('VIEW'); views.length > 0;) {
    const failed: Definition[] = [];
    let failure: unknown;
    for (const view of views)
      await control.run(view.sql).catch((error) => ((failure = error), failed.push(view)));
    if (failed.length === views.length) throw failure;
    views = failed;
  }
}
