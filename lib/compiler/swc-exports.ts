// swc exports through getters that cannot be redefined, so a test could neither spy on an export nor replace it.
// The getters stay while the module loads, since they are why a circle of imports fails in the build.
import type { Output } from './output.js';
import { unmapped } from './source-map.js';

const NAME = String.raw`[\p{ID_Continue}$]+`;

/** The statement that defines the getter of a single export, or those of several. */
const EXPORTS =
  /^(?:Object\.defineProperty\(exports, "(?!__esModule).*\{|(?:function _export\(target, all\) \{\n(?: .*\n)+\}\n)?_export\(exports, \{)\n(?: .*\n)+\}\);$/m;
const GETTER = new RegExp(
  String.raw`(?:^ +get (${NAME}) ?\(\)|^ +(${NAME}): function\(\)) \{\n +return (${NAME});`,
  'gmu',
);
const NEVER_ASSIGNED = new RegExp(String.raw`^(?:const|(?:async )?function\*?) (${NAME})`, 'gmu');
const EXPORTED_CONSTANT = new RegExp(String.raw`^\s*export const (${NAME})`, 'gmu');

/** The names that a pattern finds once. A second one would be in a string, and cannot be told from the first. */
function namesIn(text: string, pattern: RegExp): Set<string | undefined> {
  const names = Array.from(text.matchAll(pattern), ([, name]) => name);
  return new Set(names.filter((name) => names.indexOf(name) === names.lastIndexOf(name)));
}

/** The exports that are variables of the module itself. */
function ownExports(statement: string): Array<{ name: string; local: string }> {
  const single = /^Object\.defineProperty\(exports, "(.*)"/.exec(statement)?.[1];
  return Array.from(statement.matchAll(GETTER), ([, ofGetter, ofFunction, local = '']) => ({
    name: single ?? ofGetter ?? ofFunction ?? local,
    local,
  }));
}

/** Makes the exports of CommonJS code behave as those of tsc do, once it has loaded. No line or column moves. */
export function withPlainExports(output: Output, source: string): Output {
  const { 0: statement, index } = EXPORTS.exec(output.code) ?? { 0: undefined, index: 0 };
  if (!statement) return output;
  const [neverAssigned, constants] = [
    namesIn(output.code, NEVER_ASSIGNED),
    namesIn(source, EXPORTED_CONSTANT),
  ];
  const plain = ownExports(statement).filter(({ local }) => neverAssigned.has(local));
  // With tsc, the module's own code reads an exported constant from `exports`, and so sees what replaces it.
  const followed = plain.filter(({ name, local }) => name === local && constants.has(name));
  const isFollowed = (local: string): boolean => followed.some((each) => each.local === local);
  const body = output.code
    .replace(statement, () => statement.replace('enumerable: true,', '$& configurable: true,'))
    .replace(NEVER_ASSIGNED, (text, local: string) => (isFollowed(local) ? `let   ${local}` : text));
  const values = plain.map(
    ({ name, local }) => `Object.defineProperty(exports, '${name}', { value: ${local}, writable: true });`,
  );
  const updates = followed.map(({ name }) => `${name} = exports.${name};`).join(' ');
  const follower = `if (module.exports === exports) module.exports = new globalThis.Proxy(exports, {
    defineProperty(...$args) {
      const $done = globalThis.Reflect.defineProperty(...$args); ${updates} return $done; } });`;
  const firstLine = output.code.slice(0, index).split('\n').length - 1;
  const lines = statement.split('\n').map((_, at): [number, number] => [firstLine + at, 0]);
  // Coverage would count each getter as a function of the source.
  return unmapped({ ...output, code: [body, ...values, updates && follower].join('\n') }, new Map(lines));
}
