// node-postgres's private parts: the messages on a client's connection. Checked against pg 8.5, 8.11 and 8.23.
import { patch } from '../core/patch.js';

const ANSWERS = ['parseComplete', 'bindComplete', 'commandComplete'];

/** By connection: how many statements were sent past its client, whose answers the client must not see. */
const hidden = new WeakMap<object, { count: number }>();

function hiddenOn(wire: any): { count: number } {
  if (hidden.has(wire)) return hidden.get(wire)!;
  const state = { count: 0 };
  hidden.set(wire, state);
  patch(wire, 'emit', (emit) => (event: string, message: unknown) => {
    // After an error the server skips the rest, and the client's query gets the error.
    if (event === 'errorMessage') state.count = 0;
    if (state.count === 0 || !ANSWERS.includes(event)) return emit.call(wire, event, message);
    if (event === 'commandComplete') state.count--;
    return true;
  });
  return state;
}

/**
 * Sends `lead`, which it empties, and then a query: in one round trip, if the query has parameters. The query goes
 * to `client.query` as it is, since instrumentation that wraps that method copies what it gets.
 */
export function sendOnPg(client: any, query: unknown, values: unknown, lead?: string[]): Promise<unknown> {
  if (!lead?.length) return client.query(query, values);
  const statements = lead.splice(0);
  // pg-native has no `connection`.
  const wire = client.readyForQuery && client.connection;
  if (!wire || typeof query !== 'string' || !Array.isArray(values) || values.length === 0) {
    // They cannot share a text: a syntax error anywhere in it would keep the lead from running.
    return client.query(statements.join('; ')).then(() => client.query(query, values));
  }
  hiddenOn(wire).count += statements.length;
  wire.stream.cork?.();
  try {
    // No Sync follows them, so the query's own ends the exchange.
    for (const text of statements) {
      wire.parse({ text });
      wire.bind({});
      wire.execute({});
    }
    return client.query(query, values);
  } finally {
    wire.stream.uncork?.();
  }
}
