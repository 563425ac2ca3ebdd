import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { resolve } from 'node:path';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { appOptions, migration, serverUrl, type EngineName } from './engines.js';
import { testbedClass } from './testbeds.js';

/** Starts a server that plays the developer's own, apart from the one that the test databases are on. */
export function developerServer(engine: EngineName) {
  const host = new (testbedClass({
    rootModule: {
      imports: [
        TypeOrmModule.forRoot(
          appOptions(engine, { database: 'host', migrations: [migration('CREATE TABLE t (n int)')] }),
        ),
      ],
    },
    configureEnvironment: (env) => void (env.TESTBED_CACHE_DIR = resolve('node_modules/.cache/developer')),
  }))();
  beforeAll(async () => {
    const { TESTBED_CACHE_DIR } = process.env;
    await host.start();
    if (TESTBED_CACHE_DIR === undefined) delete process.env.TESTBED_CACHE_DIR;
    else process.env.TESTBED_CACHE_DIR = TESTBED_CACHE_DIR;
  });
  afterAll(() => host.stop());

  /** A database with one note, behind a door that counts who comes in. */
  async function database() {
    const name = `dev_${randomBytes(4).toString('hex')}`;
    const { username, password, port: realPort } = host.database.options as any;
    await host.database.query(`CREATE DATABASE ${name}`);
    const owner = await new DataSource({
      ...host.database.options,
      database: name,
      migrations: [],
    } as any).initialize();
    await owner.query('CREATE TABLE note (id int PRIMARY KEY, text varchar(255), nick int)');
    await owner.query(`INSERT INTO note VALUES (1, 'precious', 7)`);
    const sockets = new Set<Socket>();
    const door = createServer((socket) => {
      const inner = connect(realPort, '127.0.0.1');
      for (const each of [socket, inner]) sockets.add(each.on('error', () => {}));
      socket.pipe(inner).pipe(socket);
    }).listen(0, '127.0.0.1');
    await once(door, 'listening');
    const { port } = door.address() as { port: number };
    onTestFinished(async () => {
      door.close();
      for (const socket of sockets) socket.destroy();
      await owner.destroy();
      await host.database.query(`DROP DATABASE ${name}${engine === 'postgres' ? ' WITH (FORCE)' : ''}`);
    });
    const rows = () => owner.query('SELECT * FROM note ORDER BY id');
    const expectSameRows = async () => expect(await rows()).toEqual([{ id: 1, text: 'precious', nick: 7 }]);
    return {
      name,
      port,
      realPort,
      rows,
      expectSameRows,
      url: `${engine === 'postgres' ? 'postgres' : 'mysql'}://${username}:${password}@127.0.0.1:${port}/${name}`,
      options: { host: '127.0.0.1', port, username, password, database: name },
      async expectUntouched() {
        await expectSameRows();
        expect(sockets.size).toBe(0);
      },
    };
  }
  return { database, url: () => serverUrl(host) };
}
