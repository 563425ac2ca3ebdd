// Import this before the library, which puts itself into every process that starts after it has been loaded.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll } from 'vitest';

const SCRIPT = `process.on('message', async ({ file, name, args }) => {
  try {
    if (Object.keys(require.cache).some((each) => each.includes('preload'))) throw new Error('It is not plain.');
    process.send({ value: await (await import(file))[name](...args) });
  } catch (error) {
    process.send({ failure: error.stack });
  }
})`;

const child = spawn(process.execPath, ['--no-deprecation', '-e', SCRIPT], { stdio: ['ignore', 1, 2, 'ipc'] });
const ended = once(child, 'exit').then(() => [{ failure: 'The plain process has ended.' }]);
afterAll(() => void child.kill());

/** Calls a function that a file exports, in a process that the library has no part in. One call at a time. */
export async function inPlainProcess(file: URL, name: string, ...args: unknown[]) {
  child.send({ file, name, args });
  const [{ value, failure }] = await Promise.race([once(child, 'message'), ended]);
  if (failure) throw new Error(failure);
  return value;
}
