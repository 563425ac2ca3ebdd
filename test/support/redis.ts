import { spawn } from 'node:child_process';
import { Redis } from 'ioredis';
import { expect, onTestFinished } from 'vitest';
import { freePort } from './free-port.js';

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
  const port = await freePort();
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
