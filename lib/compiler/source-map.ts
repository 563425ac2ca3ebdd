import remapping from '@jridgewell/remapping';
import { decode, encode, type SourceMapSegment } from '@jridgewell/sourcemap-codec';
import type { Output } from './output.js';

/** The test in a decorator's metadata of whether a type exists at run time, as tsc and swc write it. */
const TYPE_GUARD = /typeof \(_\w+ = typeof | === "undefined" (?:\|\| typeof .*)?\? Object : /;

function withMappings(map: string | undefined, change: (mappings: string) => string): string | undefined {
  const parsed = map && JSON.parse(map);
  return parsed && JSON.stringify({ ...parsed, mappings: change(parsed.mappings) });
}

/** Makes lines belong to no source from a column on. `columns` has that column for each of them. */
export function unmapped({ code, map }: Output, columns: Map<number, number>): Output {
  if (columns.size === 0) return { code, map };
  const cut = (mappings: string): string =>
    encode(
      decode(mappings).map((segments, line) => {
        const column = columns.get(line);
        if (column === undefined) return segments;
        const before = segments.filter(([start]) => start < column);
        return before.length > 0 ? [...before, [column]] : [];
      }),
    );
  return { code, map: withMappings(map, cut) };
}

/**
 * Where the guards of types begin, which coverage would take for branches of the source. The rest of their call
 * counts too, as a tool that finds no source for a column takes that of the next.
 */
function guardsIn(code: string): Map<number, number> {
  const columns = new Map<number, number>();
  let isInCall = false;
  for (const [line, text] of code.split('\n').entries()) {
    const column = text.search(TYPE_GUARD);
    if (column >= 0 || isInCall) columns.set(line, Math.max(column, 0));
    isInCall = (column >= 0 || isInCall) && /^\s*(\S*metadata\S*\("design:|typeof )/.test(text);
  }
  return columns;
}

/** A compiler's own result, as that of a file. */
export function mappedTo(file: string, source: string, { code, map }: Output): Output {
  const named = { file, sourceRoot: undefined, sources: [file], sourcesContent: [source] };
  return unmapped(
    {
      code: code.replace(/\n\/\/# sourceMappingURL=.*\s*$/, '\n'),
      map: map && JSON.stringify({ ...JSON.parse(map), ...named }),
    },
    guardsIn(code),
  );
}

/** JavaScript that has no map, with one that leads each word and sign to itself. */
export function mappedToItself(file: string, { code }: Output): Output {
  const segments = code
    .split('\n')
    .map((text, line) =>
      Array.from(text.matchAll(/[\w$]+|\S/g), ({ index }): SourceMapSegment => [index, 0, line, index]),
    );
  return {
    code,
    map: JSON.stringify({ version: 3, file, sources: [file], names: [], mappings: encode(segments) }),
  };
}

export const withLineAbove = (line: string, { code, map }: Output): Output => ({
  code: `${line}\n${code.replace(/^#!/, '//')}`,
  map: withMappings(map, (mappings) => `;${mappings}`),
});

/** The result of a second compiler, with the map from its code back to the source of the first. */
export const chained = (first: Output, second: Output): Output => ({
  code: second.code,
  map: first.map && second.map ? remapping([second.map, first.map], () => null).toString() : second.map,
});

/** The code with its map inside, which is where a debugger looks for it. */
export function inlined({ code, map }: Output): string {
  if (!map) return code;
  const data = Buffer.from(map).toString('base64');
  return `${code}\n//# sourceMappingURL=data:application/json;charset=utf-8;base64,${data}`;
}
