import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';

/** Runs Node with these arguments, outside this test run. */
export function node(args: string[], { env = {}, cwd }: { env?: object; cwd?: string } = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(VITEST|FORCE_|CI$|TESTBED_)/.test(name),
  );
  const child = spawn(process.execPath, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), NO_COLOR: '1', ...env },
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data));
  const done = once(child, 'close').then(([code]) => ({ code, output }));
  onTestFinished(() => void child.kill('SIGKILL'));
  return {
    child,
    done,
    async printed(pattern: RegExp) {
      await expect.poll(() => output, { timeout: 60_000 }).toMatch(pattern);
      return pattern.exec(output)!;
    },
  };
}

/** A folder with spaces and accents in its name, removed when the test ends. */
export function scratchFolder(parent = tmpdir(), name = '.mon projét ') {
  const folder = mkdtempSync(join(parent, name));
  chmodSync(folder, 0o755);
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
