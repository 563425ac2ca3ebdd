import { TestbedError } from '../../core/errors.js';
import { safeLine } from '../../records/redact.js';
import { hooks } from '../../fence/hooks.js';
import { DatabaseNames } from '../engines/server/database-names.js';
import type { ServerDatabase } from '../engines/server/server-database.js';
import { brokenIsolation } from '../sql/broken-isolation.js';
import type { Statement } from '../sql/statement.js';
import type { DatabaseMapping } from './database-mapping.js';

/** The other databases that a statement can reach by their names, as `audit.note` does on MySQL. */
export class Neighbours {
  readonly #real = new DatabaseNames('mysql');

  constructor(
    private readonly own: DatabaseMapping,
    private readonly mappings: DatabaseMapping[],
    private readonly options: { inOneTransaction: boolean },
  ) {}

  /** Behind the fence, the server's own databases are out of bounds too. */
  async lookAround(physical: ServerDatabase): Promise<void> {
    const { neighboursSql } = physical.engine;
    for (const { name } of neighboursSql && hooks.isFenced() ? await physical.rows(neighboursSql) : [])
      this.#real.add(String(name));
  }

  #namedIn(sql: string): DatabaseMapping[] {
    return this.mappings.filter(
      (each) =>
        each !== this.own &&
        [each, this.own].every(({ library }) => library.family === 'mysql') &&
        each.configuredNames.isNamedIn(sql),
    );
  }

  /** Gives the SQL as it is, unless it may write to another database. */
  refuseWrite({ kind, sql }: Statement): string {
    if (kind === 'read' || (this.#namedIn(sql).length === 0 && !this.#real.isNamedIn(sql))) return sql;
    throw new TestbedError(
      `refused a statement that names another database of the server, for which there is no test database here:\n  ${safeLine(sql)}\n` +
        `Send it through a data source or a client of that database.`,
    );
  }

  /** The SQL with the test databases in place of the app's other ones. */
  move(statement: Statement): string {
    let { sql } = statement;
    for (const { opened, configuredNames } of this.#namedIn(sql)) {
      if (this.options.inOneTransaction)
        throw brokenIsolation(
          'transaction',
          'a statement names a database that has a transaction of its own.',
          sql,
        );
      if (!opened?.physical.own) continue;
      sql = configuredNames.rewrite(sql, opened.physical.own.full.database);
      opened.database.noteOutsideStatement(statement);
    }
    return this.refuseWrite({ ...statement, sql });
  }
}
