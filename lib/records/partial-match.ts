import { inspect, types } from 'node:util';

/**
 * The fields of `T` that a test cares about, in which a RegExp stands for any text that it matches.
 * @example t.logs.one({ level: 'log', message: /^Charging/ });
 */
export type Pattern<T> = T extends string
  ? T | RegExp
  : T extends Date
    ? T
    : T extends object
      ? { [K in keyof T]?: Pattern<T[K]> }
      : T;

interface Matcher {
  asymmetricMatch(value: unknown): boolean;
  toAsymmetricMatcher?(): string;
  sample?: unknown;
}

/** Such as `expect.any(Date)`. */
export const isMatcher = (value: unknown): value is Matcher =>
  typeof (value as Partial<Matcher> | null | undefined)?.asymmetricMatch === 'function';

function nameOf(matcher: Matcher): string {
  const sample = typeof matcher.sample === 'string' ? JSON.stringify(matcher.sample) : show(matcher.sample);
  return matcher.toAsymmetricMatcher?.() ?? `${String(matcher)} ${sample}`;
}

/** A copy in which each matcher prints as the runners print it. */
function withMatchersNamed(value: unknown, depth: number): unknown {
  if (typeof value !== 'object' || value === null || depth === 0 || types.isProxy(value)) return value;
  if (isMatcher(value)) return { [inspect.custom]: () => nameOf(value) };
  if (Array.isArray(value))
    return value.length > 1000 ? value : value.map((item) => withMatchersNamed(item, depth - 1));
  if (Object.getPrototypeOf(value)?.constructor?.name !== 'Object') return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, withMatchersNamed(item, depth - 1)]),
  );
}

export function show(value: unknown): string {
  const options = { depth: 4, breakLength: Infinity, maxStringLength: 300, maxArrayLength: 20 };
  return inspect(withMatchersNamed(value, options.depth + 1), options);
}

/** How `actual` differs from `expected`, a line for each field. Fields that `expected` omits are free. */
export function differences(actual: unknown, expected: unknown, path = ''): string[] {
  const mismatch = (): string[] => [`${path || 'value'} is ${show(actual)}, not ${show(expected)}`];
  if (typeof expected !== 'object' || expected === null) return Object.is(actual, expected) ? [] : mismatch();
  if (isMatcher(expected)) return expected.asymmetricMatch(actual) ? [] : mismatch();
  if (types.isRegExp(expected)) {
    return typeof actual === 'string' && actual.search(expected) >= 0 ? [] : mismatch();
  }
  if (types.isDate(expected)) return types.isDate(actual) && +actual === +expected ? [] : mismatch();
  if (typeof actual !== 'object' || actual === null) return mismatch();
  const isList = Array.isArray(expected) || types.isTypedArray(expected);
  if (isList && (actual as unknown[]).length !== expected.length) return mismatch();
  return Object.entries(expected).flatMap(([key, value]) =>
    differences((actual as Record<string, unknown>)[key], value, path ? `${path}.${key}` : key),
  );
}
