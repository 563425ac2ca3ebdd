// Ways into another library's classes.
import { assign } from '../node/patch.js';

type Method = (...args: never[]) => unknown;

/**
 * Wraps a method of another library's class, for good. `original` calls it on the same object: with the same
 * arguments, unless it is given others.
 */
export function patchMethod(
  prototype: object,
  key: string,
  around: (self: any, original: (...args: unknown[]) => any, args: any[]) => unknown,
): void {
  const method = (prototype as Record<string, Method>)[key]!;
  assign(prototype, key, function (this: unknown, ...args: unknown[]) {
    return around(this, (...others) => Reflect.apply(method, this, others.length > 0 ? others : args), args);
  });
}

/** Calls back when a constructor first sets this property of its new object. */
export function onAssignment(
  prototype: object,
  key: string,
  assigned: (self: any, value: any) => void,
): void {
  Object.defineProperty(prototype, key, {
    configurable: true,
    set(this: object, value: unknown) {
      Object.defineProperty(this, key, { value, configurable: true, enumerable: true, writable: true });
      assigned(this, value);
    },
  });
}
