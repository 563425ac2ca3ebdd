import type { SqlAdjustment } from '../../../core/plugin.js';
import type { ClientQuery } from '../../drivers/driver.js';
import type { Family } from '../../sql/address.js';

/** A query that the plugins see as it is sent. What it counts as, a read or a write, stays. */
export function adjusted(
  query: ClientQuery,
  engine: Family,
  adjustments: readonly SqlAdjustment[] = [],
): ClientQuery {
  return adjustments.reduce<ClientQuery>(
    (inner, adjust) => ({
      ...inner,
      send(connection, text, parameters) {
        const { sql = text, first } = adjust({ engine, sql: text, connection });
        const send = (): Promise<unknown> => inner.send(connection, sql, parameters);
        return first ? connection.send(first).then(send) : send();
      },
    }),
    query,
  );
}
