import { Writable } from 'node:stream';
import { ConsoleLogger, Controller, Get, Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import 'nest-testbed/vitest';
import pino from 'pino';
import { afterEach, expect, it, vi } from 'vitest';
import winston from 'winston';
import { inTest } from '../support/testbeds.js';

const LEVELS = ['verbose', 'debug', 'log', 'warn', 'error', 'fatal'] as const;

@Controller()
class Noisy {
  private readonly logger = new Logger('Noisy');

  @Get()
  get() {
    for (const level of LEVELS) this.logger[level](`a ${level} line`);
  }
}

const rootModule = { controllers: [Noisy] };
const withLogger = (options: object) => ({
  entryPoint: async () => (await NestFactory.create(rootModule as any, options)).listen(80),
});
const printing = () =>
  [process.stdout, process.stderr].map((stream) => vi.spyOn(stream, 'write').mockReturnValue(true));

afterEach(() => void vi.restoreAllMocks());

class OwnLogger extends ConsoleLogger {
  seen: string[] = [];
  override warn(message: string) {
    this.seen.push(message);
    process.stdout.write(message);
    super.warn(message);
  }
}

it.each([
  ['the default logger', {}],
  ['no logger', { logger: false }],
  ['errors only, buffered', { logger: ['error'], bufferLogs: true }],
  ["the app's own logger", { logger: new OwnLogger() }],
])('captures every level once, and prints nothing, with %s', async (_, options) => {
  const writes = printing();
  const t = await inTest(withLogger(options));
  await t.client.get('/');
  expect(t.logs.all()).toEqual(
    LEVELS.map((level) => ({ level, message: `a ${level} line`, context: 'Noisy', data: [] })),
  );
  for (const write of writes) expect(write).not.toHaveBeenCalled();
});

it("still calls the app's own logger", async () => {
  const logger = new OwnLogger();
  await (await inTest(withLogger({ logger }))).client.get('/');
  expect(logger.seen).toEqual(['a warn line']);
});

it('keeps stacks and data, and matches with toHaveLogged', async () => {
  const t = await inTest({ rootModule });
  const error = new Error('down');
  new Logger('Mail').error('could not send', error.stack);
  Logger.error(error);
  new ConsoleLogger('Direct').log('sent', { id: 7 });

  expect(t.logs).toHaveLogged({ level: 'error', message: /send/, context: 'Mail', stack: error.stack });
  expect(t.logs).toHaveLogged({ message: 'down', stack: error.stack });
  expect(t.logs).toHaveLogged({ context: 'Direct', data: [{ id: 7 }] });
  expect(t.logs).not.toHaveLogged({ level: 'warn' });
  expect(() => expect(t.logs).toHaveLogged('could not sned')).toThrow('Nearest: ERROR [Mail] could not send');
});

it('streams lines with TESTBED_LOG=1', async () => {
  const [, stderr] = printing();
  const t = await inTest({ rootModule, configureEnvironment: (env) => void (env.TESTBED_LOG = '1') });
  await t.client.get('/');
  expect(stderr).toHaveBeenCalledWith('WARN  [Noisy] a warn line\n');
});

it('captures pino and winston, and gives them back at the stop', async () => {
  const printed: string[] = [];
  const stream = new Writable({ write: (chunk, _, done) => (printed.push(String(chunk)), done()) });
  const createWinston = () =>
    winston.createLogger({ transports: [new winston.transports.Stream({ stream })] });
  const [direct, injected, imported] = [pino(stream), createWinston(), createWinston()];
  const t = await inTest({
    rootModule: { providers: [{ provide: 'winston', useValue: injected }] },
    configureApp() {
      this.logs.capture(imported);
    },
  });
  direct.child({ order: 7 }).warn('from pino');
  injected.error('from a provider', { order: 8 });
  imported.child({ context: 'Child' }).info('from a module');

  expect(t.logs.all()).toEqual([
    { level: 'warn', message: 'from pino', data: [{ order: 7 }] },
    { level: 'error', message: 'from a provider', data: [{ order: 8 }] },
    { level: 'log', message: 'from a module', context: 'Child', data: [] },
  ]);
  expect(printed).toEqual([]);
  await t.stop();
  direct.info('a');
  imported.info('b');
  await expect.poll(() => printed.length).toBe(2);
});

it.each([
  ['in capitals', { formatters: { level: (label: string) => ({ level: label.toUpperCase() }) } }],
  ['under severity', { messageKey: 'text', formatters: { level: (severity: string) => ({ severity }) } }],
  ['that is left out', { timestamp: () => ',"at":1', formatters: { level: () => ({}) } }],
])("reads pino's level %s", async (_, options) => {
  const t = await inTest({ rootModule: {} });
  const logger = pino({ ...options, customLevels: { audit: 55 } } as any) as any;
  logger.error({ order: 7 }, 'failed');
  logger.audit('checked');

  expect(t.logs.all()).toMatchObject([
    { level: 'error', message: 'failed', data: [{ order: 7 }] },
    { level: 'error', message: 'checked', data: [] },
  ]);
  expect(t.logs.all()[0].data).toEqual([{ order: 7 }]);
});

it("reads winston's syslog levels", async () => {
  const t = await inTest({ rootModule: {} });
  const logger = winston.createLogger({ levels: winston.config.syslog.levels }) as any;
  logger.crit('a').warning('b').notice('c');

  expect(t.logs.all().map(({ level }) => level)).toEqual(['fatal', 'warn', 'log']);
});
