import { existsSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { TestbedError } from '../../../core/errors.js';
import { readText } from '../../../project/read-text.js';
import { filesIn } from '../../../project/source-files.js';
import type { Family } from '../../drivers/driver.js';
import { keyOf, type Blueprint, type SchemaSource } from '../blueprint.js';
import { inFlywayOrder, isFlyway, NATURAL } from './flyway.js';
import { runScripts } from './script.js';

/** The ways in which migration tools mark the half of a file that undoes the other. */
const SECTION =
  /^--\s*(?:migrate:(up|down)\b.*|\+(?:goose|migrate)\s+(up|down)\b.*|(up|down)(?:\s+migration)?\s*|-+\s*(create above) \/ drop below.*)$/i;

function isDown(name: string, all: string[]): boolean {
  if (/(^|[./])(down|undo|rollback|revert)[./]|(^|\/)U\d[\d._]*__/i.test(name)) return true;
  // By itself, `3_count_down.sql` is a name like any other.
  const stem = /^(.*)[_-](?:down|undo|rollback)\.sql$/i.exec(name)?.[1];
  return (
    stem !== undefined &&
    all.some((other) => other.startsWith(stem) && /^([_-]up)?\.sql$/i.test(other.slice(stem.length)))
  );
}

/** The text with its down sections blanked, so that each line keeps its number. */
function upwards(text: string): string {
  const lines = text.split(/\r\n|\r|\n/);
  const marks = lines.map((line) => SECTION.exec(line)?.slice(1).find(Boolean)?.toLowerCase());
  // A comment that just says "down" marks nothing, unless another says "up".
  const isMarked =
    marks.includes('up') ||
    lines.some((line) => /^--\s*(migrate:|\+goose|\+migrate|down migration|-+\s*create above)/i.test(line));
  let down = false;
  for (const [at, mark] of marks.entries()) {
    if (mark) down = isMarked && mark !== 'up';
    if (down) lines[at] = '';
  }
  return lines.join('\n');
}

/** `1.10` comes after `1.9`, and the extension takes no part in the order. */
function naturally(a: string, b: string): number {
  const [first, second] = [a, b].map((name) =>
    name
      .replace(/\.sql$/i, '')
      .replace(/__/g, ' ')
      .replaceAll('.', '~'),
  );
  // Flyway's repeatable migrations run after all the others.
  const last = (name: string): number => Number(/(^|\/)R__/.test(name));
  return last(a) - last(b) || NATURAL.compare(first!, second!);
}

function familyOf(text: string): Family | undefined {
  if (/^-- PostgreSQL database dump|^SELECT pg_catalog\./m.test(text)) return 'postgres';
  return /^-- (MySQL|MariaDB) dump|^DELIMITER\s|\bAUTO_INCREMENT\b/im.test(
    text.replace(/--(?! (MySQL|MariaDB) dump).*/g, ''),
  )
    ? 'mysql'
    : undefined;
}

export function sqlSchema(given: string): SchemaSource & { read(): Blueprint } {
  return {
    shown: `DatabaseSchema.sql('${given}')`,
    read() {
      const path = resolve(String(given));
      const help = `Give DatabaseSchema.sql() a .sql file or a folder of them, by its path from ${process.cwd()}.`;
      if (!existsSync(path))
        throw new TestbedError(`found no SQL files: there is nothing at ${path}.\n${help}`);
      const names = statSync(path).isFile() ? [''] : filesIn(path).filter((name) => /\.sql$/i.test(name));
      const ups = names.filter((name) => !isDown(name, names));
      const files = (isFlyway(ups) ? inFlywayOrder(ups) : ups.toSorted(naturally)).map((name) => ({
        name,
        text: upwards(readText(join(path, name))),
      }));
      if (files.every(({ text }) => !text.trim()))
        throw new TestbedError(`found no SQL files with statements in ${path}.\n${help}`);
      return {
        family: files.map(({ text }) => familyOf(text)).find(Boolean),
        key: keyOf('sql', files),
        otherAddresses: 'are refused',
        async build(site) {
          for (const { name, text } of files) await runScripts(site, [{ path: join(path, name), text }]);
        },
      };
    },
  };
}
