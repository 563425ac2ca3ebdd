import { lowest } from '../core/nearest.js';
import { differences, show } from '../core/partial-match.js';
import { safeLine } from '../core/redact.js';
import { internally } from '../core/untraced.js';
import { entityRows } from '../database/orms/typeorm/rows.js';
import { tablesBySubject, type RowSource } from '../database/test-databases/tables.js';
import { IntegrationTestBase } from '../integration-test-base.js';
import { wrongSubject, type MatcherResult } from './matcher-result.js';

const SEARCHED_ROWS = 500;

async function lookFor(source: RowSource, fields: object): Promise<MatcherResult> {
  const entries = Object.entries(fields) as Array<[string, unknown]>;
  const absent = entries.find(([, value]) => value === undefined);
  if (absent) throw wrongSubject('toHaveRow', `a value or null for "${absent[0]}"`, undefined);
  const isLoose = ([key, value]: [string, unknown]): boolean =>
    typeof value === 'object' && value !== null && source.isLoose(key, value);
  const loose = Object.fromEntries(entries.filter(isLoose));
  const equal = Object.fromEntries(entries.filter((entry) => !isLoose(entry)));
  const candidates = await source.find(equal, entries.some(isLoose) ? undefined : 1);
  const match = candidates.find((row) => differences(row, loose).length === 0);
  const wanted = `${source.name} row matching ${safeLine(show(fields), 400)}`;
  if (match)
    return {
      pass: true,
      message: () => `expected no ${wanted}, and found:\n  ${safeLine(show(match), 400)}`,
    };

  const rows = await source.sample(SEARCHED_ROWS);
  const lines = lowest(rows, (row) => differences(row, fields).length, 3).flatMap((row) => [
    `  ${safeLine(show(row), 400)}`,
    ...differences(row, fields).map((miss) => `    ${safeLine(miss)}`),
  ]);
  const evidence = rows.length > 0 ? `The nearest rows:\n${lines.join('\n')}` : 'The table is empty.';
  return { pass: false, message: () => `expected a ${wanted}, and found none. ${evidence}` };
}

export function toHaveRow(received: unknown, entity: unknown, fields: object = {}): Promise<MatcherResult> {
  const subject = (received instanceof IntegrationTestBase ? received.database : received) as object;
  const tables = tablesBySubject.get(subject);
  const isDataSource =
    subject !== tables?.standIn &&
    typeof (subject as { getRepository?: unknown } | undefined)?.getRepository === 'function';
  if (!isDataSource && !tables) throw wrongSubject('toHaveRow', 't.database', received);
  if (!isDataSource && typeof entity !== 'string')
    throw wrongSubject('toHaveRow', `a table's name in an app without TypeORM`, entity);
  return internally(async () =>
    lookFor(
      (isDataSource && entityRows(subject, entity, fields)) || tables!.rowsOf(entity as string),
      fields,
    ),
  );
}
