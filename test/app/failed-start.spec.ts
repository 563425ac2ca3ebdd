import { once } from 'node:events';
import { createServer } from 'node:net';
import { Injectable, Logger } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { Redis } from 'ioredis';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { node } from '../support/child.js';
import { projectOf } from '../support/project.js';
import { started } from '../support/testbeds.js';

const failing = (useFactory: (...args: any[]) => unknown, inject: any[] = [], imports: any[] = []) =>
  started({ rootModule: { imports, providers: [{ provide: 'x', useFactory, inject }] } }).then(
    () => 'it started',
    (error) => error.message as string,
  );

function script(source: string) {
  const project = projectOf({ 'package.json': { type: 'module' }, 'a.test.js': source }, import.meta.dirname);
  project.installLibrary();
  return project.cwd;
}

it('lists the variables that the app found empty, and no others', async () => {
  const message = await failing(
    (config: ConfigService) => {
      void [process.env.SHOP_NAME, process.env.PATH, config.get('SHOP_COLOUR')];
      return config.getOrThrow('SHOP_KEY');
    },
    [ConfigService],
    [ConfigModule.forRoot({ ignoreEnvFile: true })],
  );
  expect(message).toMatch(
    /^Configuration key "SHOP_KEY"[^]*found them empty: SHOP_COLOUR, SHOP_KEY, SHOP_NAME\.\n.*\.env\.test/,
  );
});

it('prints a log of several lines as lines, without its colours and its secrets', async () => {
  const message = await failing(() => {
    new Logger('Shop').error(
      '\u001b[37mcannot start:\u001b[39m\n{ "password": [\n "hunter22"] }\r\nthe end\u0007',
    );
    throw new Error('no tea');
  });
  expect(message).toMatch(/\[Shop\] cannot start:\n.* \{ "password": \*\*\* \}\n.* the end\\u0007/);
});

it('names the sharing and the way out when a second boot finds something registered', async () => {
  let isRegistered = false;
  const register = () => {
    if (isRegistered) throw new Error('The app named "[DEFAULT]" already exists.');
    return (isRegistered = true);
  };
  expect(await failing(register)).toBe('it started');
  expect(await failing(register)).toMatch(
    /^The app named[^]*second boot on shared modules[^]*@jest-environment node/,
  );
});

it('shows under Jest the cause, and nothing that the half-started app does afterwards', async () => {
  const cwd = script(`import { IntegrationTestBase } from 'nest-testbed';
    import { useTestbed } from 'nest-testbed/jest';
    const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const closes = { onModuleDestroy() {
      void Promise.reject(new Error('Connection is ' + 'closed.'));
      void pause(30).then(() => { throw new Error('Connection is ' + 'closed.'); });
    } };
    const slow = { module: class Slow {}, providers: [{ provide: 'slow', useFactory: () => pause(100) }] };
    const fails = () => pause(10).then(() => { throw new Error('no ' + 'tea'); });
    const providers = [{ provide: 'a', useValue: closes }, { provide: 'b', useFactory: fails }];
    useTestbed(class extends IntegrationTestBase { rootModule = { imports: [slow], providers }; });
    it('one', () => {});
    afterAll(() => pause(300));`);
  const jest = [
    '--experimental-vm-modules',
    '../../../node_modules/jest/bin/jest.js',
    '--config={"transform":{}}',
  ];
  const { output } = await node(jest, { cwd }).done;
  expect(output).toMatch(/● one\s+no tea/);
  expect(output).not.toMatch(/Connection is closed|\[InstanceLoader\]/);
});

it("names the provider and the app's line for a socket that a client has left open", async () => {
  const server = createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as { port: number };
  @Injectable()
  class Cache {
    client = new Redis({ port, host: '127.0.0.1' });
  }
  const t = await started({ rootModule: { providers: [Cache] } });
  const { client } = t.get(Cache);
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => void (write.mockRestore(), client.disconnect(), server.close()));
  await t.stop();
  expect(write.mock.calls.join()).toMatch(
    /a socket, held by Cache\.client, from test.app.failed-start\.spec\.ts:\d+/,
  );
});

describe('an app that reads forty empty variables', () => {
  const readForty = () => Array.from({ length: 40 }, (_, n) => process.env[`SHOP_OPTION_${n + 10}`]);

  it('shows first what it printed before it exited, and only the variable that this names', async () => {
    const print = vi.spyOn(console, 'error').mockReturnValue();
    onTestFinished(() => print.mockRestore());
    const message = await failing(() => {
      void process.env.SHOP_SECRET;
      readForty();
      console.error('Invalid settings:\n - %s is required', 'shop.secret');
      process.exit(1);
    });
    expect(message.split('\n').slice(0, 5)).toEqual([
      'nest-testbed: the app called process.exit(1) while it was starting.',
      '',
      'The app had printed with console.error:',
      '│ Invalid settings:',
      '│  - shop.secret is required',
    ]);
    expect(message).toContain('found them empty: SHOP_SECRET.');
    expect(print).toHaveBeenCalledOnce();
  });

  it('lists the last few, if its error names none', async () => {
    const message = await failing(() => {
      readForty();
      throw new Error('no tea');
    });
    expect(message).toMatch(
      /found them empty: SHOP_OPTION_42, [\w, ]+SHOP_OPTION_49, and \d\d more before them\./,
    );
  });
});
