import { lowest } from '../records/nearest.js';
import { differences, show } from '../records/partial-match.js';
import { safeLine } from '../records/redact.js';
import type { Row } from '../tables/sql-database.js';
import { internally } from '../core/untraced.js';
import { rowsFor } from './row-search/row-search.js';
import type { RowSource } from './row-search/row-source.js';
import { isStandIn } from '../database/test-databases/stand-in.js';
import { IntegrationTestBase } from '../integration-test-base.js';
import { wrongSubject, type MatcherResult } from './matcher-result.js';

const SEARCHED_ROWS = 500;

async function lookFor(source: RowSource, fields: Row): Promise<MatcherResult> {
  const absent = Object.keys(fields).find((key) => fields[key] === undefined);
  if (absent) throw wrongSubject('toHaveRow', `a value or null for "${absent}"`, undefined);
  const [match] = await source.matching(fields, 1);
  const wanted = `${source.name} row matching ${safeLine(show(fields), 400)}`;
  if (match)
    return {
      pass: true,
      message: () => `expected no ${wanted}, and found:\n  ${safeLine(show(match), 400)}`,
    };

  const rows = await source.sample(fields, SEARCHED_ROWS);
  const lines = lowest(rows, (row) => differences(row, fields).length, 3).flatMap((row) => [
    `  ${safeLine(show(row), 400)}`,
    ...differences(row, fields).map((miss) => `    ${safeLine(miss)}`),
  ]);
  const evidence = rows.length > 0 ? `The nearest rows:\n${lines.join('\n')}` : 'The table is empty.';
  return { pass: false, message: () => `expected a ${wanted}, and found none. ${evidence}` };
}

export function toHaveRow(received: unknown, target: unknown, fields: object = {}): Promise<MatcherResult> {
  const subject = (received instanceof IntegrationTestBase ? received.database : received) as object;
  if (
    !isStandIn(subject) &&
    typeof (subject as { getRepository?: unknown } | undefined)?.getRepository !== 'function'
  )
    throw wrongSubject('toHaveRow', 't.database', received);
  if (isStandIn(subject) && typeof target !== 'string')
    throw wrongSubject('toHaveRow', `a table's name in an app without TypeORM`, target);
  return internally(async () => lookFor(await rowsFor(subject, target), { ...fields }));
}
