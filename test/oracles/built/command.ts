import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import type { UndoStack } from '../../../lib/core/undo-stack.js';

const START_LIMIT_MS = 600_000;
const INHERITED = ['HOME', 'TMPDIR', 'TZ', 'TESTBED_CACHE_DIR'];

async function takesConnections(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

/** Starts a line of the shell, which sees none of the servers that this process's variables may name. */
export function startCommand(line: string, cwd: string, variables: object, undo: UndoStack) {
  const env = {
    ...Object.fromEntries(INHERITED.map((name) => [name, process.env[name]])),
    PATH: [join(cwd, 'node_modules/.bin'), process.env.PATH].join(delimiter),
    NO_COLOR: '1',
    ...variables,
  };
  // In a group of its own, so that what the shell has started ends with it.
  const child = spawn(line, { cwd, env, shell: true, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  let hasEnded = false;
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (data) => (output = (output + data).slice(-20_000)));
  const ended = once(child, 'close').then(([code]) => {
    hasEnded = true;
    return { code, output };
  });
  undo.push(async () => {
    if (!hasEnded && child.pid) process.kill(-child.pid, 'SIGKILL');
    await ended;
  });
  return {
    ended,
    async succeeded() {
      if ((await ended).code !== 0) throw new Error(`${line} failed:\n${output}`);
    },
    async listensOn(port: number) {
      const deadline = Date.now() + START_LIMIT_MS;
      while (!(await takesConnections(port))) {
        if (hasEnded || Date.now() > deadline) throw new Error(`${line} did not get to listen:\n${output}`);
        await pause(50);
      }
    },
  };
}
