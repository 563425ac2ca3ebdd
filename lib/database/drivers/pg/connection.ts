// node-postgres's private parts: a client's parameters and messages. Checked against pg 8.5, 8.11 and 8.23.
import type { EventEmitter } from 'node:events';
import { patch } from '../../../node/patch.js';
import { hooks } from '../../../fence/hooks.js';
import type { Location } from '../../../servers/location.js';
import type { Connection, ConnectionOptions, Control, Query } from '../driver.js';

/** The clients that are real connections of ours, which the patches leave alone. */
export const realClients = new WeakSet<object>();

const ANSWERS = ['parseComplete', 'bindComplete', 'commandComplete'];

// DISCARD ALL does the same, but cannot share a text with the statements that follow.
const RESET = `CLOSE ALL; SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; RESET ALL; DEALLOCATE ALL; UNLISTEN *;
  SELECT pg_advisory_unlock_all(); DISCARD TEMP; DISCARD SEQUENCES`;

/** `pg` reads `sslmode` and its kin from a URL only. */
export function optionsOf(location: Location, database: string): object {
  if (location.hasOptions) return { connectionString: location.urlOf(database) };
  const { host, port, username: user, password } = location;
  return { host, port, user, password, database, ssl: false };
}

export class PgConnection implements Connection {
  broken = false;
  /** The stream that has it now. */
  stream: any;
  /** The app's client that gets its notices and notifications. */
  listener: EventEmitter | undefined;
  readonly isShared: boolean;
  /** How many statements were sent past the client, whose answers the client must not see. */
  #hidden: number | undefined;

  constructor(
    readonly raw: any,
    { isShared = false, onLost }: ConnectionOptions = {},
  ) {
    this.isShared = isShared;
    realClients.add(raw);
    for (const event of ['notification', 'notice'])
      raw.on(event, (message: unknown) => this.listener?.emit(event, message));
    raw.on('error', (error: Error) => {
      if (!this.broken) onLost?.(error);
      this.broken = true;
    });
  }

  get id(): number {
    return this.raw.processID;
  }

  #query(query: Query, values: unknown): Promise<unknown> {
    return typeof query === 'string' ? this.raw.query(query, values) : query.send(this, query.text, values);
  }

  /** In one round trip, if the query has parameters. */
  send(query: Query, values?: unknown, lead?: string[]): Promise<unknown> {
    if (!lead?.length) return this.#query(query, values);
    const statements = lead.splice(0);
    const wire = this.raw.readyForQuery && this.raw.connection;
    if (
      !wire ||
      !Array.isArray(values) ||
      values.length === 0 ||
      (typeof query !== 'string' && query.streams)
    ) {
      // They cannot share a text: a syntax error anywhere in it would keep the lead from running.
      return this.raw.query(statements.join('; ')).then(() => this.#query(query, values));
    }
    this.#hide(wire, statements.length);
    wire.stream.cork?.();
    try {
      // No Sync follows them, so the query's own ends the exchange.
      for (const text of statements) {
        wire.parse({ text });
        wire.bind({});
        wire.execute({});
      }
      return this.#query(query, values);
    } finally {
      wire.stream.uncork?.();
    }
  }

  #hide(wire: any, count: number): void {
    if (this.#hidden === undefined) {
      patch(wire, 'emit', (emit) => (event: string, message: unknown) => {
        // After an error the server skips the rest, and the client's query gets the error.
        if (event === 'errorMessage') this.#hidden = 0;
        if (!this.#hidden || !ANSWERS.includes(event)) return emit.call(wire, event, message);
        if (event === 'commandComplete') this.#hidden--;
        return true;
      });
    }
    this.#hidden = (this.#hidden ?? 0) + count;
  }

  async reset(after: string[]): Promise<boolean> {
    await this.raw.query([RESET, ...after].join(';\n'));
    Object.assign(this.raw.connection, { parsedStatements: {}, submittedNamedStatements: {} });
    return true;
  }

  close(): void {
    this.broken = true;
    // A stream that nobody reads has nobody to take its error either.
    this.stream?.on?.('error', () => {});
    this.raw.end().catch(() => {});
  }
}

export async function pgControl(
  Client: any,
  location: Location,
  database = location.database || 'postgres',
): Promise<Control> {
  const connection = new PgConnection(
    new Client({ ...optionsOf(location, database), connectionTimeoutMillis: 5000 }),
  );
  const { raw } = connection;
  await hooks.asOwn(() => raw.connect());
  return {
    run: async (sql, parameters) => [await raw.query(sql, parameters)].flat().map((result) => result.rows),
    id: connection.id,
    get broken() {
      return connection.broken;
    },
    close: () => raw.end(),
  };
}
