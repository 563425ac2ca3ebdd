// Clients that are connected before the start, and clients that no stack shows.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Redis } from 'ioredis';
import { DatabaseStrategy } from 'nest-testbed';
import { redis } from 'nest-testbed/plugins';
import postgres from 'postgres';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Item, Note } from '../database/fixtures/items.js';
import { developerServer } from '../support/developer.js';
import { countingServer } from '../support/listener.js';
import { hasRedis } from '../support/machine.js';
import { asTest, started, startedWith } from '../support/testbeds.js';

describe('postgres.js', () => {
  const server = developerServer('postgres');

  it('cannot write through a connection that it has had since before the start', async () => {
    const dev = await server.database();
    const sql = postgres(dev.url, { max: 1 });
    onTestFinished(() => sql.end({ timeout: 0 }));
    await sql`SELECT 1`;
    const t = await started({
      rootModule: {
        imports: [TypeOrmModule.forRoot({ type: 'postgres', ...dev.options, entities: [Item, Note] })],
      },
      databaseStrategy: DatabaseStrategy.reset(),
    });
    await expect(asTest(t, () => sql`DELETE FROM note`.catch(() => {}))).rejects.toThrow(
      'configured database',
    );
    await dev.expectSameRows();
  });
});

if (hasRedis) {
  it('moves a Redis subscriber that was connected before the start', async () => {
    const probe = createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const { port } = probe.address() as { port: number };
    await once(probe.close(), 'close');
    const real = spawn('redis-server', ['--port', `${port}`, '--bind', '127.0.0.1', '--save', '']);
    const subscriber = new Redis(port, '127.0.0.1').on('error', () => {});
    onTestFinished(() => void (subscriber.disconnect(), real.kill('SIGKILL')));
    await subscriber.subscribe('news');
    const t = await startedWith({ rootModule: {} }, { redis: redis() });
    await asTest(t, async () => {
      const publisher = new Redis(t.redis.url);
      await expect.poll(() => publisher.publish('news', 'tea')).toBe(1);
      publisher.disconnect();
    });
  });

  it('knows a Redis client when stack traces are switched off', async () => {
    const dev = await countingServer();
    const t = await startedWith({ rootModule: {} }, { redis: redis() });
    const { prepareStackTrace, stackTraceLimit } = Error;
    onTestFinished(() => void Object.assign(Error, { prepareStackTrace, stackTraceLimit }));
    Object.assign(Error, { prepareStackTrace: () => '', stackTraceLimit: 0 });
    const client = new Redis(dev.port);
    expect(await asTest(t, () => client.flushall())).toBe('OK');
    client.disconnect();
    expect(dev.connections()).toBe(0);
  });

  it('lets no command of an unknown Redis client out, and serves it when it connects again', async () => {
    let received = '';
    const dev = createServer((socket) => socket.on('data', (data) => (received += data))).listen(
      0,
      '127.0.0.1',
    );
    await once(dev, 'listening');
    onTestFinished(() => void dev.close());
    const flush = () => {
      const socket = connect((dev.address() as any).port, '127.0.0.1');
      socket.write('*1\r\n$8\r\nFLUSHALL\r\n');
      return once(socket, 'data')
        .then(String, (error) => error.code)
        .finally(() => socket.destroy());
    };
    const t = await startedWith({ rootModule: {} }, { redis: redis() });
    expect(await asTest(t, async () => [await flush(), await flush(), received])).toEqual([
      'EPIPE',
      '+OK\r\n',
      '',
    ]);
  });
}
