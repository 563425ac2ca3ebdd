import { types } from 'node:util';
import { TestbedError } from '../core/errors.js';

/**
 * What else `scrub` hides.
 * @example scrub(response.body, { fields: ['id'], patterns: { payment: /payment-\d+/ } });
 */
export interface ScrubOptions {
  /**
   * Fields, at any depth, whose values become `<name>`.
   * @example scrub(response.body, { fields: ['paymentId'] });
   */
  fields?: string[];
  /**
   * Text to replace, by label, where each match becomes `<label>`.
   * @example scrub(response.body, { patterns: { payment: /payment-\d+/ } });
   */
  patterns?: Record<string, RegExp>;
}

// The replacements end up in users' snapshot files: their spelling and numbering cannot change.
const JWT = /\beyJ[\w-]+\.[\w-]+\.[\w-]*/g;
const UUID = /(?<![\da-f])[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}(?![\da-f])/gi;
const ISO_TIME = /(?<!\d)\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d(?::?\d\d)?)?/g;
const HTTP_TIME = /\b[A-Z][a-z]{2}, \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d GMT/g;

/**
 * Copies a value with its UUIDs, timestamps and JWTs replaced, so that it suits a snapshot.
 * @example expect(scrub(response.body)).toMatchSnapshot();
 */
export function scrub(value: unknown, { fields = [], patterns = {} }: ScrubOptions = {}): unknown {
  const uuids = new Map<string, string>();
  const extra = Object.entries(patterns).map(
    ([label, { source, flags }]) =>
      [new RegExp(source, `${flags.replace(/[gy]/g, '')}g`), `<${label}>`] as const,
  );

  function numbered(uuid: string): string {
    const key = uuid.toLowerCase();
    if (!uuids.has(key)) uuids.set(key, `<uuid-${uuids.size + 1}>`);
    return uuids.get(key)!;
  }

  function scrubText(text: string): string {
    return extra
      .reduce((result, [pattern, label]) => result.replace(pattern, () => label), text)
      .replace(JWT, '<jwt>')
      .replace(UUID, numbered)
      .replace(ISO_TIME, '<date>')
      .replace(HTTP_TIME, '<date>');
  }

  function walk(item: unknown, parents: object[]): unknown {
    if (typeof item === 'string') return scrubText(item);
    if (typeof item !== 'object' || item === null || ArrayBuffer.isView(item)) return item;
    if (types.isDate(item)) return '<date>';
    if (parents.includes(item)) throw new TestbedError('cannot scrub a value that contains itself.');
    const inner = (child: unknown): unknown => walk(child, [...parents, item]);
    if (Array.isArray(item)) return item.map(inner);
    if (types.isSet(item)) return new Set(Array.from(item, inner));
    if (types.isMap(item)) return new Map(Array.from(item, ([key, child]) => [inner(key), inner(child)]));
    const copy = new Map<string, unknown>();
    for (const [name, child] of Object.entries(item)) {
      const scrubbed = scrubText(name);
      // Two timestamps as keys must stay two entries.
      let key = scrubbed;
      for (let count = 2; copy.has(key); count++) key = `${scrubbed} ${count}`;
      copy.set(key, fields.includes(name) ? `<${name}>` : inner(child));
    }
    return Object.fromEntries(copy);
  }

  return walk(value, []);
}
