import type TypeScript from 'typescript';
import { hashOf } from './cache.js';

/** What other files, and a file's own decorators, can learn from it. */
export interface Outline {
  imports: string[];
  /** Of the text without the bodies that no type is inferred from. */
  hash: string;
  /** It has something that makes a type, or the code of an importer, depend on more than that. */
  looksIntoBodies: boolean;
  /** Its types reach files that do not import it. */
  isGlobal: boolean;
  /** It declares a const enum that has no object at run time. */
  hasAmbientEnum: boolean;
  /** Where the things come from that it reads like an enum: the name in an import, or '' for a global. */
  enumSources: string[];
}

/** An instance's method is left out even with no return type, as only `ReturnType` would ask for that. */
function hiddenBody(
  ts: typeof TypeScript,
  node: TypeScript.Node,
  isInStatement: boolean,
): TypeScript.Node | undefined {
  if (!ts.isFunctionLike(node)) return undefined;
  const { body, type } = node as TypeScript.FunctionDeclaration;
  const isOfInstance =
    ts.isClassLike(node.parent) && !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Static);
  return body && ts.isBlock(body) && (type || isInStatement || isOfInstance) ? body : undefined;
}

/** The text between the bodies. That of a file with a decorator inside a body is all of it. */
function outerText(ts: typeof TypeScript, source: TypeScript.SourceFile): string {
  const { text } = source;
  const parts: string[] = [];
  let [done, hasInnerDecorator] = [0, false];
  function visit(node: TypeScript.Node, isInStatement: boolean): void {
    const body = hiddenBody(ts, node, isInStatement);
    if (!body)
      return ts.forEachChild(node, (child) => visit(child, isInStatement || ts.isExpressionStatement(node)));
    parts.push(text.slice(done, body.pos));
    hasInnerDecorator ||= /(^|[\s(,])@[A-Z]/.test(text.slice(body.pos, body.end));
    done = body.end;
  }
  visit(source, false);
  parts.push(text.slice(done, source.endOfFileToken.pos));
  return hasInnerDecorator ? text : JSON.stringify(parts);
}

function enumSourcesOf(ts: typeof TypeScript, source: TypeScript.SourceFile): string[] {
  const read = new Set<string>();
  /** The name in the import of each name that the file declares, or undefined for one of its own. */
  const declared = new Map<string, string | undefined>();
  function visit(node: TypeScript.Node, from?: string): void {
    const isAccess = ts.isPropertyAccessExpression(node) || ts.isElementAccessExpression(node);
    if (isAccess && !(ts.isCallExpression(node.parent) && node.parent.expression === node)) {
      const path = node.expression.getText().split('.');
      if (/^[A-Z]\w*$/.test(path.at(-1) ?? '') && /^[\w$]+$/.test(path[0] ?? '')) read.add(path[0] ?? '');
    }
    const { name } = node as TypeScript.NamedDeclaration;
    if (!isAccess && name && ts.isIdentifier(name) && !declared.has(name.text)) declared.set(name.text, from);
    const inner = ts.isImportDeclaration(node) ? node.moduleSpecifier.getText().slice(1, -1) : from;
    ts.forEachChild(node, (child) => visit(child, inner));
  }
  visit(source);
  const sources = [...read]
    .filter((name) => declared.has(name) || !(name === 'this' || name in globalThis))
    .flatMap((name) => (declared.has(name) ? (declared.get(name) ?? []) : ''));
  return [...new Set(sources)];
}

export function outlineOf(ts: typeof TypeScript, file: string, text: string): Outline {
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true);
  const isAugmentation = (node: TypeScript.Node): boolean =>
    ts.isModuleDeclaration(node) &&
    (ts.isStringLiteral(node.name) || !!(node.flags & ts.NodeFlags.GlobalAugmentation));
  return {
    imports: ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName),
    hash: hashOf(outerText(ts, source)),
    looksIntoBodies: /\bconst\s+enum\b|\bReturnType\s*</.test(text),
    isGlobal: !ts.isExternalModule(source) || source.statements.some(isAugmentation),
    hasAmbientEnum: /\bdeclare\s+const\s+enum\b/.test(text),
    enumSources: enumSourcesOf(ts, source),
  };
}
