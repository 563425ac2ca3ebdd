import type { DataSourceOptions } from '../../../internals/typeorm-types.js';

interface Entry {
  identifier?: string;
  query?: string;
  time?: number;
  duration: number;
}

const keyOf = ({ identifier, query }: Entry): string => identifier ?? query ?? '';

/** TypeORM's `QueryResultCache`, in this process. */
class MemoryCache {
  readonly #entries = new Map<string, Entry>();

  async connect(): Promise<void> {}
  async disconnect(): Promise<void> {}
  async synchronize(): Promise<void> {}

  async getFromCache(wanted: Entry): Promise<Entry | undefined> {
    return this.#entries.get(keyOf(wanted));
  }

  async storeInCache(entry: Entry): Promise<void> {
    this.#entries.set(keyOf(entry), entry);
  }

  isExpired({ time = 0, duration }: Entry): boolean {
    return time + duration < Date.now();
  }

  async clear(): Promise<void> {
    this.#entries.clear();
  }

  async remove(identifiers: string[]): Promise<void> {
    for (const identifier of identifiers) this.#entries.delete(identifier);
  }
}

/** Whether the query cache is kept anywhere but in a table of the data source's own database. */
export function cachesElsewhere({ cache }: DataSourceOptions): boolean {
  return typeof cache === 'object' && (!!cache.provider || (cache.type ?? 'database') !== 'database');
}

/** One for the data sources of a database, as they would have one Redis. */
export const newQueryCache = (): { clear(): Promise<void> } => new MemoryCache();

/** The options with `cache` in place of Redis, or of a provider that may be anywhere. */
export function withLocalCache(options: DataSourceOptions, cache: object): DataSourceOptions {
  if (!cachesElsewhere(options)) return options;
  const local = { ...(options.cache as object), type: undefined, options: undefined, provider: () => cache };
  return { ...options, cache: local } as DataSourceOptions;
}
