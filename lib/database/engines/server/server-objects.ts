import { TestbedError } from '../../../core/errors.js';
import { safeLine } from '../../../records/redact.js';
import type { Statement } from '../../sql/statement.js';
import type { ServerEngine } from './server-engine.js';

const NAME = String.raw`(?:"(?:[^"]|"")+"|\x60[^\x60]+\x60|'[^']+'|[\w$]+)`;
const MADE = new RegExp(
  String.raw`^\s*(CREATE|DROP)\s+(DATABASE|SCHEMA|ROLE|USER|GROUP)\s+(?!MAPPING\b)(IF\s+(?:NOT\s+)?EXISTS\s+)?(${NAME}(?:@${NAME})?)`,
  'i',
);

/** What changes the server for every database on it, and cannot be taken back. */
const SERVER_WIDE = {
  postgres:
    /^(ALTER\s+(SYSTEM|ROLE|USER(?!\s+MAPPING)|GROUP)|(CREATE|ALTER|DROP)\s+TABLESPACE|(GRANT|REVOKE)\b(?![^]*\bON\b))/i,
  mysql:
    /^(SET\s+(PASSWORD|DEFAULT\s+ROLE)|SET\b[^]*(\b(GLOBAL|PERSIST\w*)\s|@@(GLOBAL|PERSIST\w*)\.)|(ALTER|RENAME)\s+USER|GRANT|REVOKE|(UN)?INSTALL|(CREATE|ALTER|DROP)\s+(SERVER|TABLESPACE))/i,
};

const plain = (name: string): string => name.replace(/["'`]/g, '').toLowerCase();

/** The databases and accounts that the running test has made. No copy or reset of its database removes them. */
export class ServerObjects {
  #made: Array<{ kind: string; name: string }> = [];
  #prepared: string[] = [];

  constructor(private readonly engine: ServerEngine) {}

  get isEmpty(): boolean {
    return this.#made.length + this.#prepared.length === 0;
  }

  #parse({ sql }: Statement): { creates: boolean; kind: string; name: string; guarded: boolean } | undefined {
    const [, verb, kind = '', guard, name = ''] = MADE.exec(sql) ?? [];
    // In PostgreSQL a schema is a part of a database.
    if (!verb || (/schema/i.test(kind) && this.engine.family === 'postgres')) return undefined;
    return {
      creates: /create/i.test(verb),
      kind: kind.toUpperCase().replace('SCHEMA', 'DATABASE'),
      name,
      guarded: !!guard,
    };
  }

  /** Throws for a change that would reach the next test. `rolledBack`: the test's transaction undoes DDL. */
  check(statement: Statement, { rolledBack }: { rolledBack: boolean }): void {
    for (const { bare, sql } of statement.parts ?? [statement]) {
      if (rolledBack || !SERVER_WIDE[this.engine.family].test(bare)) continue;
      if (this.#made.some(({ name }) => plain(sql).includes(plain(name)))) continue;
      throw new TestbedError(
        `cannot undo a change to the whole server, which other tests and workers share:\n  ${safeLine(sql)}\n` +
          `Make it in seed(), or use DatabaseStrategy.default() for this suite.`,
      );
    }
  }

  /** A statement has been committed. `made`: it did not just find its object there. */
  ran(statement: Statement, { made }: { made: boolean }): void {
    for (const part of statement.parts ?? [statement]) {
      const prepared = /^\s*(PREPARE\s+TRANSACTION|XA\s+PREPARE)\s+([^;]+)/i.exec(part.sql)?.[2];
      if (prepared) this.#prepared.push(prepared);
      const found = this.#parse(part);
      if (!found) continue;
      if (!found.creates) this.#made = this.#made.filter(({ name }) => plain(name) !== plain(found.name));
      else if (!found.guarded || made) this.#made.push(found);
    }
  }

  /** The statements that undo it all. Those for a prepared transaction that the test has ended itself fail. */
  takeUndoing(): string[] {
    const verb = this.engine.family === 'postgres' ? 'ROLLBACK PREPARED' : 'XA ROLLBACK';
    const drops = this.#made
      .splice(0)
      .toReversed()
      .flatMap(({ kind, name }) => this.engine.dropSql(kind, name));
    return [...this.#prepared.splice(0).map((name) => `${verb} ${name}`), ...drops];
  }
}
