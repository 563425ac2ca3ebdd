import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { now } from '../../node/real-time.js';
import { messageOf } from '../../core/errors.js';
import type { Sending } from '../../internals/mongodb.js';
import { nameOf, type Effect } from './commands.js';

/**
 * One command that the app sent to MongoDB.
 * @example const { command } = t.mongo.one({ name: 'insert', collection: 'orders' });
 */
export interface MongoCommand {
  /** The name of the command, such as `find` or `insert`. */
  name: string;
  /** The name of the database that it was for. */
  database: string;
  /** The name of the collection, if it was for one. */
  collection: string | undefined;
  /** The command as the driver sent it, with its filter or its documents. */
  command: Record<string, unknown>;
  /** The driver's error, if it failed. */
  error?: Error;
}

/** A change stream learns of a write a moment after the writer. */
const STREAM_MS = 40;

/** Records the app's commands, and notes what they have changed. */
export class Traffic {
  /** The collections that have been written to since the last restore, by the app's names. */
  readonly written = new Set<string>();
  /** Something else may have changed too, such as an index. */
  hasChangedStructure = false;
  hasChangeStream = false;
  readonly sessions = new Set<NonNullable<Sending['session']>>();
  readonly #running = new Set<{ toString(): string }>();
  #hasTail = false;
  #operations = 0;
  #lastAt = 0;
  #lastWriteAt = 0;

  constructor(private readonly add: (record: MongoCommand) => void) {}

  began(operation: Promise<unknown>): void {
    const end = (): void => void ((this.#lastAt = now()), this.#operations--);
    this.#operations++;
    operation.then(end, end);
  }

  /** How many of the operations only wait for news. */
  #waiting = 0;

  /** Whether the app has had nothing under way for `ms`. */
  isQuiet(ms: number): boolean {
    return (
      this.#running.size === 0 &&
      this.#operations <= this.#waiting &&
      now() - Math.max(ms && this.#lastAt, this.#lastWriteAt) >= ms
    );
  }

  pending(): string[] {
    const isStreaming = this.hasChangeStream && now() - this.#lastWriteAt < STREAM_MS;
    return this.#running.size > 0
      ? Array.from(this.#running, String)
      : isStreaming || !this.isQuiet(0)
        ? ['work in MongoDB']
        : [];
  }

  #note({ collection, kind }: Effect, { database, command, session }: Sending): void {
    this.hasChangeStream ||= !!command.pipeline?.[0]?.$changeStream;
    this.#hasTail ||= this.hasChangeStream || !!command.tailable;
    this.hasChangedStructure ||= kind === 'structure';
    if (kind === 'write' && collection) this.written.add(`${database}.${collection}`);
    for (const { ns } of command.nsInfo ?? []) this.written.add(ns);
    if (session?.inTransaction()) this.sessions.add(session);
  }

  async pass(effect: Effect, sending: Sending, send: () => Promise<unknown>): Promise<unknown> {
    const { name, collection, kind } = effect;
    this.#note(effect, sending);
    if (name === 'getMore' && this.#hasTail) return (this.#waiting++, send().finally(() => this.#waiting--));
    if (sending.isOfTests) return send().finally(() => kind === 'read' || (this.#lastWriteAt = now()));
    const record: MongoCommand = { name, collection, database: sending.database, command: sending.command };
    const task = { toString: () => `the MongoDB command ${nameOf(record)}` };
    const attributes = {
      'db.system.name': 'mongodb',
      'db.operation.name': name,
      'db.collection.name': collection,
      'db.namespace': record.database,
    };
    const span = trace
      .getTracer('nest-testbed/mongo')
      .startSpan(nameOf(record), { kind: SpanKind.CLIENT, attributes });
    this.add(record);
    this.#running.add(task);
    try {
      return await send();
    } catch (error) {
      record.error = error as Error;
      span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
      throw error;
    } finally {
      if (kind !== 'read') this.#lastWriteAt = now();
      this.#running.delete(task);
      span.end();
    }
  }
}
