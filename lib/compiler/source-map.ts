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

/** A compiler's own result, as that of a file. Coverage would take the guards of types for branches of the source. */
export function mappedTo(file: string, source: string, { code, map }: Output): Output {
  const guards = code.split('\n').map((text, line): [number, number] => [line, text.search(TYPE_GUARD)]);
  const named = { file, sourceRoot: undefined, sources: [file], sourcesContent: [source] };
  return unmapped(
    {
      code: code.replace(/\n\/\/# sourceMappingURL=.*\s*$/, '\n'),
      map: map && JSON.stringify({ ...JSON.parse(map), ...named }),
    },
    new Map(guards.filter(([, column]) => column >= 0)),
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
