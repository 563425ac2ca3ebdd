import { TestbedError } from '../core/errors.js';
import { asText } from './path-pattern.js';

/**
 * Writes a query as the app's parser reads it. A parser that knows brackets gets `tags[]=a`, which keeps a
 * list of one a list. The others get a repeated key.
 */
export function queryString(
  query: Record<string, unknown>,
  { brackets, flat }: { brackets: boolean; flat: boolean },
): string {
  const isNested = (value: unknown): value is object =>
    typeof value === 'object' && value !== null && !('toISOString' in value);
  const pairs = (key: string, value: unknown): string[] => {
    if (value === undefined) return [];
    if (flat && [value].flat().some(isNested)) {
      throw new TestbedError(
        `cannot send "${key}" as a nested query: the app's query parser reads only flat keys.\n` +
          `Give the app one that reads brackets, as app.set('query parser', 'extended') does for Express, or send a string.`,
      );
    }
    if (Array.isArray(value)) {
      return value.flatMap((item, index) =>
        pairs(isNested(item) ? `${key}[${index}]` : brackets ? `${key}[]` : key, item),
      );
    }
    if (isNested(value))
      return Object.entries(value).flatMap(([name, item]) => pairs(`${key}[${name}]`, item));
    return [`${encodeURIComponent(key)}=${value === null ? '' : encodeURIComponent(asText(value))}`];
  };
  return Object.entries(query)
    .flatMap(([key, value]) => pairs(key, value))
    .join('&');
}
