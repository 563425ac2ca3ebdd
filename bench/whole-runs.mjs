// Times whole runs of Jest and Vitest on a TypeScript app, from the command to its exit.
import assert from 'node:assert';
import { execFile } from 'node:child_process';
import { appendFileSync, copyFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify, stripVTControlCharacters } from 'node:util';
import { interleave, printTable } from './interleave.mjs';
import { typeScriptApp } from './typescript-app.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 5);
/** Jest reads a filter as a regular expression, so it must not match the start of another file's number. */
const ONE_FILE = '3.';

/** `SERVER_URL` reaches the databases of the hand-written files, with 1 or 2 behind it. */
export async function wholeRuns(parent, runner, SERVER_URL) {
  const { cwd, ...commands } = typeScriptApp(parent, runner);
  const run = (args, flags = []) =>
    promisify(execFile)(process.execPath, [...flags, ...args], {
      cwd,
      env: { ...process.env, SERVER_URL },
      maxBuffer: 2 ** 26,
    });
  const forget = () =>
    ['.cache', '.vite'].forEach((name) =>
      rmSync(join(cwd, 'node_modules', name), { recursive: true, force: true }),
    );
  const edit = () => appendFileSync(join(cwd, 'src/thing3/thing3.service.ts'), `\n// ${Math.random()}`);

  async function compare(title, filter, rounds, before = () => {}) {
    const timed = (side) => async () => {
      // The embedded server stops just after a run's exit, and must not slow the next.
      await sleep(400);
      before();
      const startedAt = performance.now();
      const { stdout, stderr } = await run([...commands[side], '--maxWorkers=2', `${side}-${filter}`]);
      const ms = performance.now() - startedAt;
      const [, passed] = /Tests:? +(\d+) passed/.exec(stripVTControlCharacters(stdout + stderr));
      assert.equal(Number(passed), filter ? 10 : 200);
      return ms;
    };
    const sides = { 'nest-testbed': timed('ours'), 'by hand': timed('hand') };
    printTable(`${runner}: ${title}`, [
      await interleave(sides, { rounds, warmUps: Number(title.endsWith(', warm') && !!filter) }),
    ]);
  }

  await compare('one file, cold', ONE_FILE, Math.ceil(ROUNDS / 2), forget);
  await compare('one file, warm', ONE_FILE, ROUNDS);
  await compare('one file, after an edit', ONE_FILE, ROUNDS, edit);
  await compare('twenty files, warm', '', Math.ceil(ROUNDS / 2));
  if (runner !== 'Jest') return;

  const tests = join(cwd, 'test');
  for (let n = 0; n < 200; n++)
    copyFileSync(join(tests, 'ours-1.testbed.ts'), join(tests, `heap-${n}.testbed.ts`));
  const { stderr } = await run([...commands.ours, '--runInBand', '--logHeapUsage', 'heap-'], ['--expose-gc']);
  for (const name of readdirSync(tests)) if (name.startsWith('heap-')) rmSync(join(tests, name));
  const sizes = Array.from(stderr.matchAll(/(\d+) MB heap size/g), ([, size]) => size);
  console.log(
    `\nJest, one worker: heap ${sizes[19]} MB after 20 files, ${sizes.at(-1)} MB after ${sizes.length}`,
  );
}
