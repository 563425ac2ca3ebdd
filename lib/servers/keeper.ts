// A process of its own. It runs one embedded server for as long as a test process is connected to it, so the
// server is shared by all workers of a project, and ends even when they are killed.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { linkSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { messageOf } from '../core/errors.js';
import { readJson } from '../project/read-json.js';
import { lockPath, SERVER_KINDS, type Answer, type KeeperLock } from './keeper-protocol.js';
import type { Family } from './server-kind.js';
import { ServerProcess } from './server-process.js';

const FIRST_CLIENT_MS = 5000;

/** False if another keeper has it. A link appears with its content or not at all. */
function takeLock(home: string, lock: KeeperLock): boolean {
  const draft = `${lockPath(home)}.${lock.id}`;
  writeFileSync(draft, JSON.stringify(lock), { mode: 0o600 });
  try {
    linkSync(draft, lockPath(home));
    return true;
  } catch {
    return false;
  } finally {
    rmSync(draft);
  }
}

async function keep(family: Family, program: string, home: string): Promise<void> {
  const listener = createServer({ allowHalfOpen: true }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address() as AddressInfo;
  const lock: KeeperLock = { pid: process.pid, port, id: randomUUID(), secret: randomUUID() };
  if (!takeLock(home, lock)) return;

  // What the server's account has to read is made readable; its folder keeps others out.
  process.umask(0o022);
  const server = new ServerProcess(SERVER_KINDS[family], program, home);
  const answer = server.start().then(
    (url): Answer => ({ url }),
    (error: unknown): Answer => ({ error: messageOf(error) }),
  );
  const clients = new Set<Socket>();
  let stopping = false;
  await new Promise<void>((resolve) => {
    const stop = (): void => {
      stopping = true;
      resolve();
    };
    setTimeout(() => clients.size === 0 && stop(), FIRST_CLIENT_MS);
    void answer.then(() => server.exited).then(stop);
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop);
    listener.on('connection', (socket) => {
      const leave = (): void => {
        // The last client learns that all is gone when this process ends.
        if (clients.delete(socket) && clients.size === 0) stop();
        else if (!stopping) socket.destroy();
      };
      socket.on('error', leave).on('end', leave).write(`${lock.id}\n`);
      socket.once('data', async (secret) => {
        if (stopping || String(secret) !== lock.secret) return;
        clients.add(socket);
        socket.write(`${JSON.stringify(await answer)}\n`);
      });
    });
  });
  await answer;
  try {
    await server.stop();
  } finally {
    if (readJson<KeeperLock>(lockPath(home))?.id === lock.id) rmSync(lockPath(home));
    if (SERVER_KINDS[family].isPrivate) rmSync(home, { recursive: true, force: true });
  }
}

const [family, program, home] = process.argv.slice(2) as [Family, string, string];
void keep(family, program, home).finally(() => process.exit());
