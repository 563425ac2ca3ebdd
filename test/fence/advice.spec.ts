import { once } from 'node:events';
import { Socket } from 'node:net';
import { Worker } from 'node:worker_threads';
import { Controller, Get } from '@nestjs/common';
import amqp from 'amqplib';
import { DatabaseSchema } from 'nest-testbed';
import { messages, network } from 'nest-testbed/plugins';
import { expect, it } from 'vitest';
import { enterProject } from '../support/in-project.js';
import { outsider } from '../support/outsider.js';
import { poolAt } from '../support/sql.js';
import { startedWith } from '../support/testbeds.js';

/** The refusal of a test in which a request to the app runs `work`, with the port of a server that is not the run's. */
async function refusalOf(work: (port: number) => unknown, plugins = {}) {
  const { port } = await outsider();
  @Controller()
  class Calls {
    @Get('call') async call() {
      await Promise.allSettled([work(port)]);
    }
  }
  const t = await startedWith({ rootModule: { controllers: [Calls] } }, { network: network(), ...plugins });
  await t.beginTest();
  await t.client.get('/call');
  return t.endTest().then(
    () => 'nothing was refused',
    (error) => error.message as string,
  );
}

const toBroker = (port: number) => amqp.connect(`amqp://127.0.0.1:${port}`);

it('advises no plugin that the suite has already', async () => {
  expect(await refusalOf(toBroker)).toContain('this.use(messages())');
  const refusal = await refusalOf(toBroker, { messages: messages() });
  expect(refusal).toContain('It looks like a message broker');
  expect(refusal).not.toContain('messages()');
});

it('names the providers of @golevelup/nestjs-rabbitmq', async () => {
  enterProject({ 'node_modules/@golevelup/nestjs-rabbitmq/package.json': {} });
  expect(await refusalOf(toBroker)).toContain('services.replace(AmqpConnectionManager)');
});

it('says where a thread was started whose stack shows no file, and does not send it to nock', async () => {
  const refusal = await refusalOf((port) =>
    once(new Worker(`fetch('http://127.0.0.1:${port}').catch(() => {})`, { eval: true }), 'exit'),
  );
  expect(refusal).toMatch(/in the thread that was started at test.fence.advice\.spec\.ts:\d+/);
  expect(refusal).toContain('replace the provider that starts the thread');
  expect(refusal).not.toContain('nock');
});

it('names the request, where only Node is on the stack', async () => {
  const refusal = await refusalOf((port) => {
    const socket = new Socket();
    setImmediate(socket.connect.bind(socket, { port, host: '127.0.0.1' }));
    return once(socket, 'close');
  });
  expect(refusal).toContain('made at a line that the stack does not show, in the handling of GET /call.');
});

it("does not send a migration's call to nock, or to a provider", async () => {
  const { port } = await outsider();
  enterProject({ 'a.sql': '' });
  const databaseSchema = DatabaseSchema.from(() => fetch(`http://127.0.0.1:${port}`), { inputs: ['a.sql'] });
  const providers = [
    { provide: 'db', useFactory: () => poolAt('postgres://app@127.0.0.1:1/app').run('SELECT 1') },
  ];
  const refusal = await startedWith(
    { rootModule: { providers }, databaseSchema },
    { network: network() },
  ).catch(String);
  expect(refusal).toContain('take that call out of the migration');
  expect(refusal).not.toMatch(/nock|services\.replace/);
});
