import { TestbedError } from '../core/errors.js';

// The route syntaxes of Express 4 (`:id?`, `*`, `:id(\d+)`), Express 5 (`{/:id}`, `*rest`) and Fastify.
const TOKEN =
  /\\(.)|::|\{([^{}]*)\}|([/.]?):(?:"([^"]+)"|(\w+))(?:\((?:\\.|[^()]|\([^()]*\))*\))?([?*+]?)|\(\.\*\)|\*(\w*)|[^]/g;

type Values = Record<string, unknown>;

export interface FilledPath {
  path: string;
  /** The required parameters that had no value. */
  missing: string[];
  used: number;
}

const absent = (value: unknown): boolean => value === undefined || value === null || value === '';

/** The text of a value in a path, a query or a header. */
export function asText(value: unknown): string {
  return typeof (value as Date | undefined)?.toISOString === 'function'
    ? (value as Date).toISOString()
    : String(value);
}

function segment(name: string, value: unknown): string {
  const text = asText(value);
  if (text === '.' || text === '..') {
    throw new TestbedError(
      `cannot send "${text}" as the path parameter "${name}": clients resolve it as a folder.`,
    );
  }
  return encodeURIComponent(text);
}

/** Puts values into a route pattern, escaped. `fallback` stands in for a required one that is absent. */
export function fillPath(pattern: string, values: Values, fallback?: string): FilledPath {
  const missing: string[] = [];
  let used = 0;
  const parameter = (name: string, value: unknown, { many }: { many: boolean }): string => {
    if (absent(value)) {
      missing.push(name);
      return fallback ?? `:${name}`;
    }
    used++;
    const parts = !many ? [value] : Array.isArray(value) ? value : asText(value).split('/');
    return parts.map((part) => segment(name, part)).join('/');
  };
  const path = pattern.replace(TOKEN, (token: string, ...groups: Array<string | undefined>) => {
    const [escaped, group, lead, quoted, plain, modifier, wildcard] = groups;
    const name = quoted ?? plain;
    if (group !== undefined) {
      const inner = fillPath(group, values);
      if (inner.missing.length > 0 || inner.used === 0) return '';
      used += inner.used;
      return inner.path;
    }
    if (name !== undefined) {
      if ((modifier === '?' || modifier === '*') && absent(values[name])) return '';
      return lead + parameter(name, values[name], { many: modifier === '*' || modifier === '+' });
    }
    if (wildcard === undefined && token !== '(.*)') return escaped ?? (token === '::' ? ':' : token);
    // Each adapter has its own name for a wildcard that the route leaves unnamed.
    return parameter(wildcard || '*', values[wildcard || '*'] ?? values['*'] ?? values['0'] ?? values.path, {
      many: true,
    });
  });
  return { path: path || '/', missing, used };
}

/** Of a handler's patterns, the one whose fixed segments best fit a URL. */
export function closestPattern(patterns: string[], url: string): string | undefined {
  if (patterns.length < 2) return patterns[0];
  const segments = url.split('?')[0]!.split('/');
  const fit = (pattern: string): number => {
    const parts = pattern.split('/');
    const equal = parts.filter((part, index) => part === segments[index]).length;
    return equal - Math.abs(parts.length - segments.length) / 2;
  };
  return patterns.toSorted((a, b) => fit(b) - fit(a))[0];
}
