import { filledUrl, isExampleUrl, isPlaceholder, listedIn } from './placeholders.js';
import { passes, valueFor, type Surroundings } from './values.js';

/** `${NAME}`, `${NAME:-fallback}`, `${NAME:?message}` and `$NAME`. A password may have a `$` too. */
const REFERENCE = /\$\{(\w+)(?::?-([^}]*)|:?\?[^}]*)?\}|(?<![\w$])\$([A-Z][A-Z_\d]+)(?![\w$])/g;

/** The values of an example that an app can take, with references resolved and the gaps of URLs filled. */
export function usableValues(
  shown: Record<string, string>,
  ruleOf: (name: string) => string,
  around: Surroundings,
): Map<string, string> {
  function resolved(name: string, path: string[]): string {
    const text = shown[name] ?? '';
    return text.replace(REFERENCE, (reference, braced?: string, fallback?: string, bare?: string) => {
      const other = braced ?? bare ?? '';
      if (other === 'PWD') return '.';
      const known = (path.includes(other) ? undefined : usable(other, path)) ?? fallback;
      if (known !== undefined) return known;
      const hasOwnValue = other !== name && other in shown;
      if (reference === text && !hasOwnValue) return '';
      return valueFor(other, ruleOf(other), around, shown[other]) ?? 'test';
    });
  }

  function usable(name: string, path: string[]): string | undefined {
    const whole = resolved(name, [...path, name]);
    // A list of addresses that are only examples has never been tried, so its first will do.
    const [first = ''] = whole.split(/[\s,]/);
    const text = isExampleUrl(first) ? first : whole;
    const value = listedIn(text)[0] ?? filledUrl(text) ?? (isPlaceholder(text) ? undefined : text);
    return value && passes(value, ruleOf(name), around) ? value : undefined;
  }

  return new Map(
    Object.keys(shown).flatMap((name): Array<[string, string]> => {
      const value = usable(name, []);
      return value === undefined ? [] : [[name, value]];
    }),
  );
}
