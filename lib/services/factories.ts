import { isDeepStrictEqual } from 'node:util';
import { closureOf } from '../internals/closures.js';

const isClass = (value: unknown): value is object =>
  typeof value === 'function' && /^class\b/.test(String(value));

/** The arguments of the factory that made a class, as far as the class uses them. */
const argumentsOf = (type: object): unknown[] =>
  Object.entries(closureOf(type)).filter(([, value]) => String(value) !== String(type));

/** A factory that remembers its classes, as `AuthGuard` does, has the class's text in another function. */
function sampleOf(factory: Function): string | undefined {
  try {
    return factory.length === 0 ? String(factory()) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Each call of a factory such as `GroupGuard('staff')` makes a new class, so those are known by their text.
 * `token` is the factory, which stands for all its classes, or one of them, which stands for those with its arguments.
 */
export function isMadeAs(type: unknown, token: unknown): boolean {
  if (!isClass(type) || typeof token !== 'function') return false;
  if (isClass(token))
    return String(token) === String(type) && isDeepStrictEqual(argumentsOf(token), argumentsOf(type));
  return String(token).includes(String(type)) || sampleOf(token) === String(type);
}
