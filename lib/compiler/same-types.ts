// After an edit inside a function, the types are as they were. So is what decorators get from them, and the seconds
// that it takes to read the types of all packages can be spared.
import type { Output } from './output.js';

const METADATA = /^ *(?:\w+\.)?__metadata\("design:.*/gm;
const REQUIRED = /^const (\w+) = (?:[\w.]+\()?require\(.*\);$/gm;

/** Code that was compiled without types, with the metadata and the imports of code that was compiled with them. */
function withMetadataOf(typed: string, untyped: string): string | undefined {
  const lines = typed.match(METADATA) ?? [];
  if (lines.length !== (untyped.match(METADATA) ?? []).length) return undefined;
  let next = 0;
  const code = untyped.replace(METADATA, () => lines[next++] ?? '');
  // Without types, an import is kept in case a decorator needs it. Its line stays, for the source map.
  return code.replace(REQUIRED, (line, name: string) =>
    code.split(new RegExp(`\\b${name}\\b`)).length > 2 || typed.includes(line) ? line : '',
  );
}

const comparable = (code: string): string =>
  code
    .replace(/^\s*var _\w+(, _\w+)*;$|^\/\/# sourceMappingURL=.*/gm, '')
    .replace(/\s+/g, ' ')
    .trim();

/**
 * What the compiler would make of `source`, given what it has made of an earlier text with the same outline.
 * Undefined unless the same steps, taken on that earlier text, give the compiler's own result.
 */
export function withSameTypes(
  earlier: { source: string; code: string },
  source: string,
  transpile: (source: string) => Output,
): Output | undefined {
  const check = withMetadataOf(earlier.code, transpile(earlier.source).code);
  if (check === undefined || comparable(check) !== comparable(earlier.code)) return undefined;
  const output = transpile(source);
  const code = withMetadataOf(earlier.code, output.code);
  return code === undefined ? undefined : { ...output, code };
}
