import { Logger } from '@nestjs/common';
import { Lifetime } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { asTest, inTest, started, testbedClass } from '../support/testbeds.js';
import { Greeter, HelloModule } from './fixtures/hello.js';

const rootModule = HelloModule;
const fails = (message: string) => () => Promise.reject(new Error(message));

it('runs the hooks in order', async () => {
  const calls: string[] = [];
  const hooks = [
    'configureEnvironment',
    'configureAuth',
    'configureServices',
    'configureApp',
    'seed',
    'beforeEach',
    'afterEach',
  ];
  const t = await started({
    rootModule,
    ...Object.fromEntries(hooks.map((name) => [name, async () => calls.push(name)])),
  });
  t.onStop(() => calls.push('second'));
  t.onStop(() => calls.push('first'));
  await asTest(t, () => {});
  await t.stop();
  expect(calls).toEqual([...hooks, 'first', 'second']);
});

it('says so when it is used before the start or after the stop', async () => {
  const t = new (testbedClass({ rootModule }))();
  expect(() => t.client).toThrow('cannot use client: AppTest has not been started');
  await expect(t.beginTest()).rejects.toThrow('has not been started');
  await t.start();
  await expect(t.start()).rejects.toThrow('twice');
  await t.stop();
  expect(() => t.get(Greeter)).toThrow('has been stopped');
});

it('refuses a second test while one runs', async () => {
  const t = await started({ rootModule });
  const outcomes = await Promise.allSettled([t.beginTest(), t.beginTest()]);
  expect(outcomes).toMatchObject([
    { status: 'fulfilled' },
    { reason: { message: expect.stringContaining('while another one is running') } },
  ]);
});

it.each([
  [Lifetime.Suite, 1],
  [Lifetime.Test, 3],
])('has the right number of apps under the lifetime %s, and one seed', async (lifetime, count) => {
  const seed = vi.fn();
  const t = await started({ rootModule, lifetime, seed });
  const greeters = new Set();
  for (const _ of [1, 2, 3]) await asTest(t, () => greeters.add(t.get(Greeter)));
  expect([greeters.size, seed.mock.calls.length]).toEqual([count, 1]);
});

describe('Lifetime.Shared', () => {
  const Shared = testbedClass({
    rootModule,
    lifetime: Lifetime.Shared,
    configureEnvironment: (env) => void (env.SHARED = 'yes'),
  });
  let first: Greeter;

  describe('the first suite', () => {
    const t = useTestbed(Shared);
    it('boots the app', () => expect((first = t.get(Greeter))).toBeInstanceOf(Greeter));
  });

  describe('a suite in between', () => {
    it('does not see its variables', () => expect(process.env.SHARED).toBeUndefined());
  });

  describe('the second suite', () => {
    const t = useTestbed(Shared);
    it('gets the same app', () =>
      expect([t.get(Greeter) === first, process.env.SHARED]).toEqual([true, 'yes']));
  });
});

describe('a failure', () => {
  it.each(['configureServices', 'configureApp', 'seed'])(
    'in %s is the error shown, and the clean-up runs',
    async (hook) => {
      const cleaned = vi.fn();
      const starting = started({
        rootModule,
        configureEnvironment(env) {
          env.DOOMED = '1';
          this.onStop(cleaned);
          this.onStop(fails('second'));
        },
        [hook]: fails('first'),
      });
      await expect(starting).rejects.toThrow('first');
      expect([cleaned.mock.calls.length, process.env.DOOMED]).toEqual([1, undefined]);
    },
  );

  it('in a provider shows the logs of the boot, and lets the other providers close', async () => {
    const onModuleDestroy = vi.fn();
    const broken = () => (new Logger('Cache').warn('about to fail'), fails('no cache')());
    const providers = [
      { provide: 'good', useFactory: () => ({ onModuleDestroy }) },
      { provide: 'bad', inject: ['good'], useFactory: broken },
    ];
    await expect(started({ rootModule: { providers } })).rejects.toThrow(
      /no cache[^]*WARN +\[Cache\] about to fail/,
    );
    expect(onModuleDestroy).toHaveBeenCalledOnce();
  });

  it('in a shutdown hook rejects stop(), and the rest still closes', async () => {
    const onApplicationShutdown = vi.fn();
    const providers = [
      { provide: 'a', useValue: { onModuleDestroy: fails('stuck'), onApplicationShutdown } },
    ];
    const t = await started({ rootModule: { providers } });
    const { url } = t;
    await expect(t.stop()).rejects.toThrow('stuck');
    expect(onApplicationShutdown).toHaveBeenCalledOnce();
    await expect(fetch(url)).rejects.toThrow('fetch failed');
  });

  it('in a shutdown hook names its provider, also where another hook has failed first', async () => {
    class Terminator {
      beforeApplicationShutdown = fails('not running');
    }
    const providers = [{ provide: 'a', useValue: { onModuleDestroy: fails('stuck') } }, Terminator];
    const t = await started({ rootModule: { providers } });
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    onTestFinished(() => write.mockRestore());
    await expect(t.stop()).rejects.toThrow('stuck');
    expect(write.mock.calls.flat()).toEqual([
      'nest-testbed: a provider failed in onModuleDestroy(): stuck\n',
      'nest-testbed: Terminator failed in beforeApplicationShutdown(): not running\n',
    ]);
  });

  it.each(['beforeEach', 'afterEach'])('in %s leaves the next test free to run', async (hook) => {
    const t = await started({ rootModule, [hook]: vi.fn().mockRejectedValueOnce(new Error('once')) });
    await expect(asTest(t, () => {})).rejects.toThrow('once');
    await asTest(t, () => t.client.get('/hello').expect(200));
  });
});

it('leaves no patch or listener behind after fifty boots', async () => {
  const warnings = vi.fn();
  process.on('warning', warnings);
  const state = () => process.eventNames().map((name) => [name, process.listenerCount(name)]);
  const before = state();
  for (let boot = 0; boot < 50; boot++)
    await (await inTest({ rootModule, configureApp: (app) => void app.enableShutdownHooks() })).stop();
  expect(state()).toEqual(expect.arrayContaining(before));
  process.off('warning', warnings);
  expect(warnings).not.toHaveBeenCalled();
});
