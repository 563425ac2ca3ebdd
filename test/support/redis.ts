import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Redis } from 'ioredis';
import { expect, onTestFinished } from 'vitest';

// Nothing listens there.
export const nowhere = { host: '127.0.0.1', port: 1 };
export const closing = <T extends object>(client: T, close: (client: T) => unknown) =>
  Object.assign(client, { onApplicationShutdown: () => close(client) });
export const ioredis = (options = {}) =>
  closing(new Redis({ ...nowhere, ...options }), (client) => client.disconnect());
export const appWith = (factories: Record<string, () => unknown>) => ({
  rootModule: {
    providers: Object.entries(factories).map(([provide, useFactory]) => ({ provide, useFactory })),
  },
});

export async function sharedServer() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as { port: number };
  await once(probe.close(), 'close');
  const child = spawn('redis-server', [
    '--port',
    `${port}`,
    '--bind',
    '127.0.0.1',
    '--save',
    '',
    '--requirepass',
    'p@ss',
    '--databases',
    '6',
  ]);
  onTestFinished(() => void child.kill('SIGKILL'));
  let said = '';
  child.stdout.on('data', (data) => (said += data));
  await expect.poll(() => said).toContain('Ready to accept');
  return `redis://:p%40ss@127.0.0.1:${port}`;
}
