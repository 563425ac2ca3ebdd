import { relative } from 'node:path';
import { codeOf, messageOf, TestbedError } from '../../../core/errors.js';
import { safeLine } from '../../../core/redact.js';
import { SERVER_ENGINES } from '../../engines/engines.js';
import { masked } from '../../sql/statement.js';
import type { Runner, Site } from '../../engines/schema-plan.js';
import { splitScript } from './split.js';

const NAME = String.raw`(?:"([^"]+)"|\x60([^\x60]+)\x60|'([^']+)'|([\w$-]+))`;
const ENTERS = new RegExp(String.raw`^(?:USE\s+|\\c(?:onnect)?\s+(?:-\S+\s+"dbname=)?)${NAME}`, 'i');
const MAKES_DATABASE = /^\s*(CREATE|DROP)\s+DATABASE\b/i;

/** What a dump says about the server and the accounts that it came from. */
const ABOUT_ORIGIN =
  /^\s*(ALTER\b[^]*\bOWNER\s+TO\b|SET\s+@@(GLOBAL\.GTID|SESSION\.SQL_LOG_BIN)|SET\s+SESSION\s+AUTHORIZATION\b|ALTER\s+DEFAULT\s+PRIVILEGES\s+FOR\b)/i;
const DEFINER = /\bDEFINER\s*=\s*(`[^`]*`|'[^']*'|[\w.%-]+)@(`[^`]*`|'[^']*'|[\w.%-]+)/gi;
const HARMLESS_COMMAND = /^\\(restrict|unrestrict|echo|encoding|set\s+ON_ERROR_STOP)\b/;

/** A dump counts on the roles of its server, and on the settings of that server's version. */
async function runFromDump(runner: Runner, sql: string): Promise<void> {
  try {
    await runner.rows(sql);
  } catch (error) {
    if (codeOf(error) !== '42704') throw error;
    if (/^SET\b/i.test(sql)) return;
    const role = /^role "(.*)" does not exist/.exec(messageOf(error))?.[1];
    if (!role) throw error;
    await runner.rows(`CREATE ROLE ${SERVER_ENGINES.postgres.quote(role)}`);
    await runFromDump(runner, sql);
  }
}

/** Runs a file's statements on a connection of their own. `setUp` goes first. */
export async function runScript(site: Site, path: string, text: string, setUp: string[] = []): Promise<void> {
  const { family } = site.location;
  const { syntax } = SERVER_ENGINES[family];
  const isDump = /^-- (PostgreSQL database|MySQL|MariaDB) dump/m.test(text.slice(0, 500));
  const dumped = /^-- Host: .*Database: (\S+)/m.exec(text.slice(0, 500))?.[1];
  const pieces = splitScript(text.replace(/\r\n?/g, '\n'), syntax);
  const entered = pieces.flatMap(({ sql }) => ENTERS.exec(sql)?.slice(1).find(Boolean) ?? []);
  for (const name of [...entered, ...(dumped ? [dumped] : [])]) site.standsFor(name);
  const runner = site.connect();
  for (const sql of setUp) await runner.rows(sql);
  for (const { sql, line } of pieces) {
    const code = masked(sql, syntax);
    try {
      if (
        new Set(entered.filter((name) => !/^(postgres|template1)$/.test(name))).size > 1 &&
        ENTERS.test(sql)
      )
        throw new Error(
          'the file is for several databases. Give each a file of its own, with DatabaseSchema.byDatabase().',
        );
      if (ENTERS.test(sql) || HARMLESS_COMMAND.test(sql) || MAKES_DATABASE.test(code) || !code.trim())
        continue;
      if (isDump && ABOUT_ORIGIN.test(code)) continue;
      if (sql.startsWith('\\'))
        throw new Error('this is a command of psql, and not SQL. Put the SQL in its place.');
      if (/^COPY\b[^]*\bFROM\s+stdin\b/i.test(code))
        throw new Error('rows for COPY cannot be read. Dump with --schema-only, or with --inserts.');
      await (family === 'mysql'
        ? runner.rows(sql.replace(DEFINER, ''))
        : isDump
          ? runFromDump(runner, sql)
          : runner.rows(sql));
    } catch (cause) {
      // PostgreSQL says at which character of the statement.
      const before = sql.slice(0, Number((cause as { position?: string }).position ?? 1) - 1);
      const place = `${relative('.', path)}:${line + before.split('\n').length - 1}`;
      throw new TestbedError(
        `the schema's statement at ${place} failed: ${messageOf(cause)}\n  ${safeLine(sql.replace(/\s+/g, ' '))}`,
        { cause },
      );
    }
  }
  runner.close();
}
