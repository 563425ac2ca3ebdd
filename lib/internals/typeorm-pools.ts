// TypeORM's private parts: how its pg and mysql drivers get connections. Checked against 0.3.31 and 1.1.4.
import type { DataSource } from 'typeorm';
import { assign } from '../core/patch.js';
import { sendOnPg } from './pg.js';

/** One real connection out of an app's pool. */
export interface Connection {
  /** The server's id of it. */
  id: number;
  raw: any;
  /** Resolves to the driver's own result. The statements in `lead` go first, and leave it as they are sent. */
  send(query: unknown, parameters?: unknown, lead?: string[]): Promise<any>;
  release(): void;
  destroy(): void;
  /** Destroys it after its release, while it is idle in the pool. */
  evict(): void;
}

/** What stands behind the connection that a query runner gets. */
export interface Borrowed {
  /** The object that the query runner holds. */
  handle?: object;
  /** The real connection that statements go to now. */
  readonly raw: any;
  readonly shared: boolean;
  run(sql: string, query: unknown, parameters: unknown): Promise<any>;
  /** The real connection, for a statement that cannot go through `run`, such as a stream. May throw. */
  direct(sql: string): any;
  release(): void;
}

/** The pool of one data source. */
export interface Pool {
  readonly size: number;
  obtain(): Promise<Connection>;
  /** From now on, query runners get what `borrow` gives. */
  intercept(borrow: () => Promise<Borrowed>): void;
  close(): Promise<void>;
  /** After `close`, connects again with changed options. */
  open(changes: object): Promise<void>;
}

const ignore = (): void => {};

/** A stand-in that is the real connection in all but `own`. */
function handleOf(borrowed: Borrowed, own: Record<PropertyKey, unknown>): object {
  const get = (_: object, key: PropertyKey): unknown => {
    if (key in own) return own[key];
    const value = borrowed.raw?.[key];
    return typeof value === 'function' ? value.bind(borrowed.raw) : value;
  };
  return (borrowed.handle = new Proxy({}, { get }));
}

function sizeOf({ options }: any, key: string): number {
  return Number(options.extra?.[key] ?? options.poolSize ?? 10);
}

function applyChanges(dataSource: DataSource, changes: any): void {
  for (const options of [dataSource.options, dataSource.driver.options]) Object.assign(options, changes);
  dataSource.driver.database = changes.database;
}

export function pgPool(dataSource: DataSource): Pool {
  const driver = dataSource.driver as any;
  const obtain = driver.obtainMasterConnection.bind(driver);
  return {
    size: sizeOf(driver, 'max'),
    async obtain() {
      const [raw, release] = await obtain();
      // A connection that breaks between statements reports it with its next one.
      raw.on('error', ignore);
      return {
        id: raw.processID,
        raw,
        send: (query, parameters, lead) => sendOnPg(raw, query, parameters, lead),
        release: () => release(void raw.removeListener('error', ignore)),
        destroy() {
          // A query runner releases itself at an error of its connection, and this one is to live on.
          raw.removeAllListeners('error').on('error', ignore);
          release(true);
        },
        evict: () => driver.master._remove(raw),
      };
    },
    intercept(borrow) {
      assign(driver, 'obtainMasterConnection', async () => {
        const borrowed = await borrow();
        const listen = (method: string) => (event: string, listener: unknown) =>
          event === 'error' && borrowed.shared ? undefined : borrowed.raw?.[method](event, listener);
        const query = (config: any, ...rest: unknown[]): unknown => {
          if (config?.submit)
            return borrowed.direct(config.text ?? config.cursor?.text ?? 'COPY').query(config, ...rest);
          const callback = typeof rest.at(-1) === 'function' && (rest.pop() as any);
          const result = borrowed.run(config.text ?? config, config, rest[0]);
          return callback ? void result.then((value) => callback(null, value), callback) : result;
        };
        const own = { query, on: listen('on'), removeListener: listen('removeListener') };
        return [handleOf(borrowed, own), () => borrowed.release()];
      });
    },
    close: () => driver.master.end(),
    async open(changes) {
      applyChanges(dataSource, changes);
      driver.master = await driver.createPool(driver.options, driver.options);
    },
  };
}

/** The other methods of a connection that send SQL, each with the SQL if it is fixed. */
const MYSQL_SHORTCUTS = {
  execute: undefined,
  beginTransaction: 'BEGIN',
  commit: 'COMMIT',
  rollback: 'ROLLBACK',
};

export function mysqlPool(dataSource: DataSource): Pool {
  const driver = dataSource.driver as any;
  const obtain = driver.obtainMasterConnection.bind(driver);
  return {
    size: sizeOf(driver, 'connectionLimit'),
    async obtain() {
      const raw = await obtain();
      const send: Connection['send'] = (query, parameters, lead) =>
        lead?.length
          ? send(lead.shift()).then(() => send(query, parameters, lead))
          : new Promise((resolve, reject) => {
              raw.query(query, parameters, (error: unknown, ...result: unknown[]) =>
                error ? reject(error) : resolve(result),
              );
            });
      const destroy = (): void => raw.destroy();
      return { id: raw.threadId, raw, send, release: () => raw.release(), destroy, evict: destroy };
    },
    intercept(borrow) {
      assign(driver, 'obtainMasterConnection', async () => {
        const borrowed = await borrow();
        const run = (config: any, parameters: unknown): Promise<any> =>
          borrowed.run(config.sql ?? config, config, parameters);
        const query = (config: any, ...rest: unknown[]): unknown => {
          // Without a callback, the caller wants the stream.
          if (typeof rest.at(-1) !== 'function')
            return borrowed.direct(config.sql ?? config).query(config, ...rest);
          const callback = rest.pop() as any;
          return void run(config, rest[0]).then((result) => callback(null, ...result), callback);
        };
        const others = (flavour: (raw: any) => any): object =>
          Object.fromEntries(
            Object.entries(MYSQL_SHORTCUTS).map(([method, sql]) => [
              method,
              (...args: any[]) => flavour(borrowed.direct(sql ?? args[0].sql ?? args[0]))[method](...args),
            ]),
          );
        const promise = (): object =>
          Object.assign(
            Object.create(borrowed.raw?.promise() ?? null),
            others((raw) => raw.promise()),
            { query: run },
          );
        return handleOf(borrowed, {
          ...others((raw) => raw),
          query,
          promise,
          release: () => borrowed.release(),
        });
      });
    },
    close: () => new Promise((resolve) => driver.pool.end(() => resolve())),
    async open(changes) {
      applyChanges(dataSource, changes);
      driver.pool = await driver.createPool(driver.createConnectionOptions(driver.options, driver.options));
    },
  };
}

/** The `pg` or `mysql2` module that a data source uses. */
export function clientLibraryOf({ driver }: DataSource): any {
  return (driver as any).postgres ?? (driver as any).mysql;
}
