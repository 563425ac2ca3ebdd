import mysql from 'mysql2/promise';
import pg from 'pg';

export interface PlainClient {
  run(sql: string, values?: unknown[]): Promise<any[]>;
  onApplicationShutdown(): Promise<unknown>;
}

/** A pool of the driver that the URL calls for. */
export function poolAt(url: string, more: object = {}): PlainClient {
  const pool: any = url.startsWith('postgres')
    ? new pg.Pool({ connectionString: url, ...more })
    : mysql.createPool({ uri: url, ...more });
  return wrapped(pool);
}

export async function clientAt(url: string): Promise<PlainClient> {
  if (!url.startsWith('postgres')) return wrapped(await mysql.createConnection(url));
  const client = new pg.Client(url);
  await client.connect();
  return wrapped(client);
}

function wrapped(client: any): PlainClient {
  let ending: Promise<unknown> | undefined;
  return {
    run: (sql, values) => client.query(sql, values).then((result: any) => result.rows ?? result[0]),
    onApplicationShutdown: () => (ending ??= client.end()),
  };
}
