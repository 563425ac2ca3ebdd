import { inspect, types } from 'node:util';

/** The fields of `T` that a test cares about. A RegExp stands for any text that it matches. */
export type Pattern<T> = T extends string
  ? T | RegExp
  : T extends Date
    ? T
    : T extends object
      ? { [K in keyof T]?: Pattern<T[K]> }
      : T;

export function show(value: unknown): string {
  return inspect(value, { depth: 4, breakLength: Infinity, maxStringLength: 300, maxArrayLength: 20 });
}

/** How `actual` differs from `expected`, a line for each field. Fields that `expected` omits are free. */
export function differences(actual: unknown, expected: unknown, path = ''): string[] {
  const mismatch = (): string[] => [`${path || 'value'} is ${show(actual)}, not ${show(expected)}`];
  if (typeof expected !== 'object' || expected === null) return Object.is(actual, expected) ? [] : mismatch();
  if ('asymmetricMatch' in expected && typeof expected.asymmetricMatch === 'function') {
    return expected.asymmetricMatch(actual) ? [] : mismatch();
  }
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
