import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { node, scratchFolder } from './child.js';

export type Files = Record<string, string | Buffer | object>;

/** A project of these files. Under `parent`, it also has the packages of the checkout. */
export function projectOf(files: Files, parent?: string, name?: string) {
  const cwd = scratchFolder(parent, name);
  const write = (more: Files) => {
    for (const [name, content] of Object.entries(more)) {
      mkdirSync(dirname(join(cwd, name)), { recursive: true });
      const isText = typeof content === 'string' || Buffer.isBuffer(content);
      writeFileSync(join(cwd, name), isText ? content : JSON.stringify(content));
    }
  };
  /** Starts the command that `init` has printed last. */
  function startPrinted(printed: string, ...more: string[]) {
    const programs = { jest: 'jest/bin/jest.js', vitest: 'vitest/vitest.mjs' };
    const [first, name, ...rest] = printed.trim().split('\n').at(-1)!.split(' ');
    const program = first === 'node' ? name : resolve('node_modules', programs[name as 'jest']);
    return node([program, ...rest, ...more], { cwd });
  }
  write(files);
  return {
    cwd,
    write,
    read: (name: string) => (existsSync(join(cwd, name)) ? readFileSync(join(cwd, name), 'utf8') : undefined),
    /** With no server on the PATH. */
    cli: (...args: string[]) =>
      node([resolve('dist/esm/cli/main.js'), ...args], { cwd, env: { PATH: '' } }).done,
    /** Copies the library in, as a package manager would. */
    installLibrary() {
      for (const name of ['dist', 'package.json'])
        cpSync(name, join(cwd, 'node_modules/nest-testbed', name), { recursive: true });
    },
    startPrinted,
    runPrinted: (printed: string, ...more: string[]) => startPrinted(printed, ...more).done,
  };
}
