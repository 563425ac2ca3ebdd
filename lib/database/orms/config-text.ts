import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readText } from '../../core/read-text.js';

/** An ORM's config file, read as text: running it would need its loader, and the developer's variables. */
export interface ConfigText {
  folder: string;
  /** The string, or the `join` of strings, behind a key: at the top, or in the object behind `parent`. */
  value(key: string, parent?: string): string | undefined;
}

export function readConfig(folder: string, stems: string[]): ConfigText | undefined {
  const path = stems
    .flatMap((stem) =>
      ['ts', 'mts', 'cts', 'js', 'mjs', 'cjs', 'json'].map((extension) =>
        join(folder, `${stem}.${extension}`),
      ),
    )
    .find(existsSync);
  if (!path) return undefined;
  const code = readText(path).replace(/('[^'\n]*'|"[^"\n]*")|\/\/.*|\/\*[^]*?\*\//g, '$1');
  const blockOf = (parent: string): RegExp => new RegExp(String.raw`\b${parent}"?\s*:\s*\{[^}]*\}`);
  return {
    folder: dirname(path),
    value(key, parent) {
      const text = parent ? (blockOf(parent).exec(code)?.[0] ?? '') : code.replace(blockOf('migrations'), '');
      const value = new RegExp(
        String.raw`\b${key}"?\s*:\s*((?:\w+\.)?(?:join|resolve)\([^)]*\)|(['"\x60]).*?\2)`,
      ).exec(text)?.[1];
      return value && Array.from(value.matchAll(/(['"`])(.*?)\1/g), (match) => match[2]).join('/');
    },
  };
}
