// Where common packages keep state in memory.
// Checked against the source of @nestjs/throttler 5 and 6, cache-manager 5 and 7, and MikroORM 6 and 7.
import { types } from 'node:util';
import { ownField, withFields } from './fields.js';

/** The state that one object of a package holds. */
export interface Memory {
  name: string;
  /** How many entries it has. */
  size(): number;
  /** Returns the function that puts back what it holds now. */
  keep(): () => unknown;
}

/** Every test starts with no hits. */
function throttler(service: any): Memory[] {
  const storage = ownField(service, '_storage');
  if (!storage || typeof service.increment !== 'function') return [];
  const keys = (): string[] =>
    types.isMap(storage) ? ([...storage.keys()] as string[]) : Object.keys(storage);
  function clear(): void {
    // Up to 6.5 each hit has a timer, which fails if its record is gone.
    const { timeoutIds = [] } = service;
    for (const timers of Array.isArray(timeoutIds) ? [timeoutIds] : timeoutIds.values())
      timers.splice(0).forEach(clearTimeout);
    service.hitExpirations?.clear();
    for (const key of keys())
      if (types.isMap(storage)) storage.delete(key);
      else delete storage[key];
  }
  return [{ name: '@nestjs/throttler', size: () => keys().length, keep: () => clear }];
}

function inMap(map: Map<unknown, unknown>): Memory {
  function keep(): () => void {
    const entries = [...map];
    return () => (map.clear(), entries.forEach(([key, value]) => map.set(key, value)));
  }
  return { name: 'cache-manager', size: () => map.size, keep };
}

function inCacheable(memory: any): Memory {
  function keep(): () => void {
    const items: any[] = [...memory.items];
    return () => (
      memory.clear(),
      items.forEach(({ key, value, expires }) => memory.set(key, value, expires && { expire: expires }))
    );
  }
  return { name: 'cache-manager', size: () => memory.size, keep };
}

function inLru(store: any): Memory {
  function keep(): () => void {
    const entries = store.dump();
    return () => store.load(entries);
  }
  return { name: 'cache-manager', size: () => store.size, keep };
}

/** A store that is not in memory is left to the plugin of its server. */
function cacheManager(cache: any): Memory[] {
  if (typeof ownField(cache, 'wrap') !== 'function' || typeof ownField(cache, 'del') !== 'function')
    return [];
  if (cache.store?.dump && cache.store.load) return [inLru(cache.store)];
  return (cache.stores ?? []).flatMap(({ store }: any) =>
    types.isMap(store)
      ? inMap(store)
      : store?.store?.constructor?.name === 'CacheableMemory'
        ? inCacheable(store.store)
        : [],
  );
}

const isEntityManager = (value: any): boolean =>
  !!ownField(value, 'driver') && !!ownField(value, 'config') && typeof value.getUnitOfWork === 'function';

/** `false` asks for the manager's own unit of work, and not for that of a request. */
function identityMap(manager: any): Memory[] {
  if (!isEntityManager(manager)) return [];
  const work = (): any => manager.getUnitOfWork(false);
  return [
    {
      name: `MikroORM's identity map`,
      size: () => work().getIdentityMap().keys().length,
      keep: () => () => work().clear(),
    },
  ];
}

export const memoriesOf = (providers: unknown[]): Memory[] =>
  withFields(providers).flatMap((value) => [
    ...throttler(value),
    ...cacheManager(value),
    ...identityMap(value),
  ]);

/** The caches in memory from which MikroORM answers queries. */
export function resultCachesOf(providers: unknown[]): Array<{ clear(): unknown }> {
  const adapters = withFields(providers)
    .filter(isEntityManager)
    .map(({ config }) => config.getResultCacheAdapter());
  return [...new Set(adapters)].filter((adapter) => adapter.constructor.name === 'MemoryCacheAdapter');
}
