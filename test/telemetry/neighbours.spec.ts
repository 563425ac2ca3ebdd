import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join, resolve } from 'node:path';
import { Writable } from 'node:stream';
import { Controller, Get, Scope } from '@nestjs/common';
import { InMemorySpanExporter, type ReadableSpan } from '@opentelemetry/sdk-trace-base';
import { expect, it, onTestFinished, vi } from 'vitest';
import winston from 'winston';
import { HelloModule } from '../app/fixtures/hello.js';
import { node, scratchFolder } from '../support/child.js';
import { asTest, inTest, started } from '../support/testbeds.js';

it("gives each test's spans through the SDK's own exporter", async () => {
  const t = await started({ rootModule: HelloModule });
  const { exporter } = t.spans;
  expect(exporter).toBeInstanceOf(InMemorySpanExporter);
  for (const _ of [1, 2]) {
    await asTest(t, async () => {
      await t.client.get('/hello');
      expect(exporter.getFinishedSpans()).toMatchObject([
        { name: 'GET /hello' },
      ] satisfies Partial<ReadableSpan>[]);
    });
  }
});

it('captures a winston logger that a request makes', async () => {
  const write = vi.fn();
  @Controller({ scope: Scope.REQUEST })
  class Scoped {
    logger = winston.createLogger({
      transports: [new winston.transports.Stream({ stream: new Writable({ write }) })],
    });

    @Get() get() {
      this.logger.child({ id: 1 }).info('from a request');
    }
  }
  const t = await inTest({ rootModule: { controllers: [Scoped] } });
  await t.client.get('/');
  expect([t.logs.filter('from a request').length, write.mock.calls]).toEqual([1, []]);
});

/** Runs a route's body in an app of its own process, and gives all that it printed. */
async function run(head: string, body: string, print: string, prepare = (_folder: string) => {}) {
  const cwd = scratchFolder(import.meta.dirname);
  prepare(cwd);
  writeFileSync(
    join(cwd, 'run.mjs'),
    `import { IntegrationTestBase } from 'nest-testbed';
    ${head}
    const t = new (class extends IntegrationTestBase {
      rootModule = {};
      configureApp(app) { app.use((_, response) => { ${body}; response.end(); }); }
    })();
    await t.start(); await t.beginTest(); await t.client.get('/');
    console.log(${print});
    await t.stop();`,
  );
  return (await node(['run.mjs'], { cwd }).done).output.trim();
}

it('captures pino 9.2, which has no diagnostics channel', async () => {
  const output = await run(
    `import pino from 'pino';`,
    `pino().child({}).info(pino.version)`,
    `'caught', t.logs.all().at(-1).message`,
    (folder) => {
      mkdirSync(join(folder, 'node_modules'));
      symlinkSync(resolve('node_modules/pino-9.2'), join(folder, 'node_modules/pino'));
    },
  );
  expect(output).toBe('caught 9.2.0');
});

it("captures Sentry's spans, and sends nothing to its DSN", async () => {
  const received = vi.fn((_, response) => response.end());
  const server = createServer(received).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const output = await run(
    `import * as Sentry from '@sentry/node';
    Sentry.init({ dsn: 'http://key@127.0.0.1:${(server.address() as any).port}/1', tracesSampleRate: 1 });`,
    `Sentry.startSpan({ name: 'brew' }, () => Sentry.startSpan({ name: 'pour' }, () => Sentry.captureMessage('hot')))`,
    `await Sentry.flush(), t.spans.tree()`,
  );
  expect(output).toMatch(/^true GET[^]*\n( +)brew\n\1  pour/);
  expect(received).not.toHaveBeenCalled();
});
