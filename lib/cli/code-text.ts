// A project's code is read as text: it cannot run before init has done, and no compiler need be installed yet.

const COMMENTS = /('(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*"|`[^`]*`)|(?<!\\)\/\/.*|(?<=^|\s)\/\*[^]*?\*\//g;

export const withoutComments = (code: string): string => code.replace(COMMENTS, '$1');

/** The expression that starts at a place, up to the comma or the bracket that ends it. */
export function expressionAt(code: string, start: number): string {
  let depth = 0;
  for (const { 0: token, index } of code.slice(start).matchAll(/'[^'\n]*'|"[^"\n]*"|\\.|[()[\]{},]/g)) {
    if ('([{'.includes(token)) depth++;
    else if (')]}'.includes(token) ? depth-- === 0 : token === ',' && depth === 0)
      return code.slice(start, start + index);
  }
  return '';
}

/** The values of the string literals in some code. */
export const stringsIn = (code = ''): string[] =>
  Array.from(code.matchAll(/(['"`])(.*?)\1/g), ([, , text = '']) => text.replaceAll('\\\\', '\\'));

/** The expressions that the properties of this name have, in an object literal or in JSON. */
export const propertiesNamed = (name: string, code: string): string[] =>
  Array.from(code.matchAll(new RegExp(String.raw`(?<![\w.])['"]?${name}['"]?\s*:\s*`, 'g')), (match) =>
    expressionAt(code, match.index + match[0].length),
  );
