import { relative } from 'node:path';
import { codeOf, messageOf, TestbedError } from '../../../core/errors.js';
import { safeLine } from '../../../records/redact.js';
import { SERVER_ENGINES } from '../../engines/engines.js';
import type { Family } from '../../sql/address.js';
import { masked } from '../../sql/statement.js';
import type { Runner, Site } from '../../engines/schema-plan.js';
import { splitScript } from './split.js';

const NAME = String.raw`(?:"([^"]+)"|\x60([^\x60]+)\x60|'([^']+)'|([\w$-]+))`;
const ENTERS = new RegExp(String.raw`^(?:USE\s+|\\c(?:onnect)?\s+(?:-\S+\s+"dbname=)?)${NAME}`, 'i');
const MAKES_DATABASE = {
  postgres: /^\s*(CREATE|DROP)\s+DATABASE\b/i,
  mysql: /^\s*(CREATE|DROP)\s+(DATABASE|SCHEMA)\b/i,
};
const CREATED = new RegExp(
  String.raw`^CREATE\s+(?:DATABASE|SCHEMA)\s+(?:(?:\/\*!\d+\s+)?IF\s+NOT\s+EXISTS\s*(?:\*\/\s*)?)?${NAME}`,
  'i',
);
/** What a dump says about the accounts of the server that it came from. */
const ABOUT_ORIGIN =
  /^\s*(ALTER\b[^]*\bOWNER\s+TO\b|SET\s+SESSION\s+AUTHORIZATION\b|ALTER\s+DEFAULT\s+PRIVILEGES\s+FOR\b|COMMENT\s+ON\s+SCHEMA\s+"?public\b)/i;
const ABOUT_REPLICATION = /^\s*SET\s+(@@)?(GLOBAL[.\s]+GTID|(SESSION[.\s]+)?SQL_LOG_BIN)/i;
/** The heading of a dump, or else the statements that it starts with. */
const DUMP =
  /^-- (PostgreSQL database|MySQL|MariaDB) dump|^SET (transaction_timeout|check_function_bodies) = |^SELECT pg_catalog\.set_config\('search_path', '', false\)|^\/\*!40101 SET @OLD_/m;
const OWN_TRANSACTIONS =
  /^--\s*(migrate:up\b.*transaction:false|\+goose NO TRANSACTION|\+migrate Up notransaction|atlas:txmode none)|^\s*(BEGIN|START TRANSACTION|COMMIT)( WORK| TRANSACTION)?\s*;/im;
/** Not inside a transaction block; no COMMIT in a procedure there; an enum value that is not committed yet; checks still pending. */
const NEEDS_COMMITS = ['25001', '2D000', '55P04', '55006'];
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

interface Script {
  path: string;
  text: string;
}

const isDump = ({ text }: Script): boolean => DUMP.test(text.slice(0, 3000));

/** What to send for a piece of a file, if anything. Throws for one that cannot be run. */
function sqlToSend(sql: string, family: Family, script: Script): string | undefined {
  const code = masked(sql, SERVER_ENGINES[family].syntax);
  const isSkipped =
    [ENTERS, HARMLESS_COMMAND].some((pattern) => pattern.test(sql)) ||
    [MAKES_DATABASE[family], ABOUT_REPLICATION].some((pattern) => pattern.test(code));
  if (isSkipped || !code.trim() || (ABOUT_ORIGIN.test(code) && isDump(script))) return undefined;
  if (sql.startsWith('\\'))
    throw new Error('this is a command of psql, and not SQL. Put the SQL in its place.');
  if (/^COPY\b[^]*\bFROM\s+stdin\b/i.test(code))
    throw new Error('rows for COPY cannot be read. Dump with --schema-only, or with --inserts.');
  return family === 'mysql'
    ? sql.replace(DEFINER, '')
    : sql.replace(/^CREATE SCHEMA (?="?public"?$)/i, '$&IF NOT EXISTS ');
}

async function runPieces(site: Site, runner: Runner, script: Script): Promise<void> {
  const { path, text } = script;
  const { family } = site.location;
  const pieces = splitScript(
    text.replace(/\r\n?/g, '\n').replaceAll('--> statement-breakpoint', ';'),
    SERVER_ENGINES[family].syntax,
  );
  const namedBy = (pattern: RegExp): string[] =>
    pieces.flatMap(({ sql }) => pattern.exec(sql)?.slice(1).find(Boolean) ?? []);
  const names = [...namedBy(ENTERS), ...(family === 'mysql' ? namedBy(CREATED) : [])];
  const isForSeveral = new Set(names.filter((name) => !/^(postgres|template1)$/.test(name))).size > 1;
  for (const name of names.concat(/^-- Host: .*Database: (\S+)/m.exec(text.slice(0, 500))?.[1] ?? []))
    site.standsFor(name);
  for (const { sql, line } of pieces) {
    try {
      if (isForSeveral && (ENTERS.test(sql) || CREATED.test(sql)))
        throw new Error(
          'the file is for several databases. Give each a file of its own, with DatabaseSchema.byDatabase().',
        );
      const sent = sqlToSend(sql, family, script);
      if (sent)
        await (family === 'postgres' && isDump(script) ? runFromDump(runner, sent) : runner.rows(sent));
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
}

const takesTransaction = (script: Script): boolean =>
  !isDump(script) && !OWN_TRANSACTIONS.test(script.text.replace(/\$(\w*)\$[^]*?\$\1\$/g, ''));

/**
 * Runs files on a connection of their own, after `setUp`. On PostgreSQL they get one transaction, as migration
 * tools give them. Where that cannot hold them, each file gets its own, and then none.
 */
export async function runScripts(site: Site, scripts: Script[], setUp: string[] = []): Promise<void> {
  const runner = site.connect();
  const isWrapped = site.location.family === 'postgres' && scripts.every(takesTransaction);
  try {
    for (const sql of [...setUp, ...(isWrapped ? ['BEGIN'] : [])]) await runner.rows(sql);
    for (const script of scripts) await runPieces(site, runner, script);
    if (isWrapped) await runner.rows('COMMIT');
  } catch (error) {
    if (!isWrapped || !NEEDS_COMMITS.includes(String(codeOf((error as Error).cause)))) throw error;
    await runner.rows('ROLLBACK');
    if (scripts.length === 1) await runPieces(site, runner, scripts[0]!);
    else for (const script of scripts) await runScripts(site, [script], setUp);
  } finally {
    runner.close();
  }
}
