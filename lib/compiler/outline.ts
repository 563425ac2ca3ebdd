import type TypeScript from 'typescript';
import { hashOf } from './cache.js';

/** What other files, and a file's own decorators, can learn from it. */
export interface Outline {
  imports: string[];
  /** Of the text without the bodies of its functions. */
  hash: string;
  /** It has something that makes a type, or the code of an importer, depend on more than that. */
  looksIntoBodies: boolean;
}

export function outlineOf(ts: typeof TypeScript, file: string, text: string): Outline {
  const parts: string[] = [];
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest);
  let [done, hasInnerDecorator] = [0, false];
  function visit(node: TypeScript.Node): void {
    const body = ts.isFunctionLike(node) ? (node as TypeScript.FunctionDeclaration).body : undefined;
    if (!body || !ts.isBlock(body)) return ts.forEachChild(node, visit);
    parts.push(text.slice(done, body.pos));
    hasInnerDecorator ||= /(^|[\s(,])@[A-Z]/.test(text.slice(body.pos, body.end));
    done = body.end;
  }
  visit(source);
  parts.push(text.slice(done, source.endOfFileToken.pos));
  return {
    imports: ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName),
    hash: hashOf(hasInnerDecorator ? text : JSON.stringify(parts)),
    looksIntoBodies: /\bconst\s+enum\b|\bReturnType\s*</.test(text),
  };
}
