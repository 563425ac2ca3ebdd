import { types } from 'node:util';

const DEPTH = 6;
const MOST_OBJECTS = 50_000;

function fieldsOf(value: object): Array<[string, unknown]> {
  if (ArrayBuffer.isView(value)) return [];
  if (types.isMap(value) || types.isSet(value)) return Array.from(value.values(), (item) => ['', item]);
  return Reflect.ownKeys(value).map((key) => [
    typeof key === 'string' ? key : '',
    Object.getOwnPropertyDescriptor(value, key)?.value,
  ]);
}

/** For each wanted object, the provider that is nearest to it, and the field by which that reaches it. */
export function holdersOf(
  providers: Array<[name: string, value: unknown]>,
  wanted: Set<object>,
): Map<unknown, string> {
  const holders = new Map<unknown, string>();
  let level = providers;
  for (let depth = 0; depth <= DEPTH && holders.size < MOST_OBJECTS; depth++) {
    const next: typeof level = [];
    for (const [holder, value] of level) {
      if (typeof value !== 'object' || value === null || holders.has(value) || types.isProxy(value)) continue;
      holders.set(value, holder);
      // Node's timers are linked to each other.
      if (wanted.has(value) || '_idleNext' in value) continue;
      const isOwnClass = depth === 0 && holder === value.constructor?.name;
      for (const [key, field] of fieldsOf(value))
        next.push([isOwnClass && key ? `${holder}.${key}` : holder, field]);
    }
    level = next;
  }
  return new Map([...holders].filter(([value]) => wanted.has(value as object)));
}
