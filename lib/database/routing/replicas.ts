import { sameServer } from '../../node/endpoint.js';
import { declaredReplicas, type Replica } from '../../internals/replicas.js';
import type { Client, Family } from '../drivers/driver.js';
import type { Statement } from '../sql/statement.js';

let replicas: Replica[] = [];

/** Notes the replicas that the ORMs among these providers declare. Returns the undo. */
export function noteReplicas(providers: unknown[]): () => void {
  const found = declaredReplicas(providers);
  replicas.push(...found);
  return () => void (replicas = replicas.filter((each) => !found.includes(each)));
}

export const isReplica = ({ address, pool, handle }: Client): boolean =>
  replicas.some((each) => ('client' in each ? each.client === (pool ?? handle) : sameServer(each, address)));

const WRITES =
  /^(INSERT|UPDATE|DELETE|MERGE|REPLACE|TRUNCATE|CREATE(?!\s+TEMP)|ALTER|DROP)\b|^WITH\b[^]*\b(INSERT\s+INTO|DELETE\s+FROM|UPDATE\s+\S+\s+SET)\b/i;

/** Throws what a replica answers to a write. */
export function checkReplica(statement: Statement, family: Family | undefined): void {
  const write = (statement.parts ?? [statement]).find(
    ({ kind, bare }) => WRITES.test(bare) || (kind === 'lock' && family === 'postgres'),
  );
  if (!write) return;
  const [message, details] =
    family === 'postgres'
      ? [
          `cannot execute ${/\w+/.exec(write.bare)![0].toUpperCase()} in a read-only transaction`,
          { code: '25006' },
        ]
      : [
          'The server is running with the --read-only option so it cannot execute this statement',
          { code: 'ER_OPTION_PREVENTS_STATEMENT', errno: 1290 },
        ];
  throw Object.assign(new Error(message), details);
}
