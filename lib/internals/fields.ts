// Looks at another library's objects without running their getters or proxies.
import { types } from 'node:util';

export const ownField = (value: any, key: string): any =>
  Object(value) === value && !types.isProxy(value)
    ? Object.getOwnPropertyDescriptor(value, key)?.value
    : undefined;

/** These values and their fields, each once. */
export function withFields(values: unknown[]): any[] {
  const objects = values.filter(
    (value) => Object(value) === value && !types.isProxy(value) && !ArrayBuffer.isView(value),
  );
  return [
    ...new Set(
      objects.flatMap((value) => [value, ...Object.keys(value as object).map((key) => ownField(value, key))]),
    ),
  ];
}
