import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Controller, Get, Inject, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, GrpcMethod, MessagePattern, Transport } from '@nestjs/microservices';
import { network } from 'nest-testbed/plugins';
import { firstValueFrom } from 'rxjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { started, startedWith } from '../support/testbeds.js';

const grpc = { package: 'names', protoPath: join(import.meta.dirname, 'fixtures/name.proto') };
const transports = {
  TCP: {
    at: (host: string, port: number) => ({ transport: Transport.TCP, options: { host, port } }),
    ask: (client) => client.send('name', {}),
  },
  gRPC: {
    at: (host: string, port: number) => ({
      transport: Transport.GRPC,
      options: { ...grpc, url: `${host}:${port}`, channelOptions: { 'grpc.use_local_subchannel_pool': 1 } },
    }),
    ask: (client) => client.getService('Names').get({}),
  },
};

/** A port at which something else listens, as the developer's own copy of the app would. */
async function takenPort() {
  const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return (server.address() as { port: number }).port;
}

function moduleOf(name: string, askItself = async () => ({})) {
  @Controller()
  class Names {
    @Inject('name') name!: string;
    @Get() own() {
      return askItself();
    }
    @MessagePattern('name', Transport.TCP) byTcp() {
      return { text: this.name };
    }
    @GrpcMethod('Names') get() {
      return { text: this.name };
    }
  }
  @Module({ controllers: [Names], providers: [{ provide: 'name', useValue: name }] })
  class App {}
  return App;
}

describe.each(Object.entries(transports))('a %s microservice', (_, { at, ask }) => {
  async function nameAt(port: number, host = '127.0.0.1') {
    const client = ClientProxyFactory.create(at(host, port) as any);
    return firstValueFrom<object>(ask(client)).finally(() => client.close());
  }

  it('gets a free port, and its clients find it at the one that they name', async () => {
    const port = await takenPort();
    const entryPoint = () =>
      void NestFactory.createMicroservice(moduleOf('alone'), at('0.0.0.0', port)).then((app) => app.listen());
    const t = await startedWith({ entryPoint }, { network: network() });
    expect(t.microservicePort()).not.toBe(port);
    expect(await nameAt(t.microservicePort())).toEqual({ text: 'alone' });
    expect(await nameAt(port, 'localhost')).toEqual({ text: 'alone' });
    await t.stop();
    await expect(nameAt(port)).rejects.toBeDefined();
  });

  it('serves its own app, when two ask for one port', async () => {
    const port = await takenPort();
    const hybrid = (name: string) =>
      started({
        async entryPoint() {
          const app = await NestFactory.create(moduleOf(name, () => nameAt(port)));
          app.connectMicroservice(at('127.0.0.1', port));
          await app.startAllMicroservices();
          await app.listen(80);
        },
      });
    const [first, second] = [await hybrid('first'), await hybrid('second')];
    await first.client.get('/').expect({ text: 'first' });
    await second.client.get('/').expect({ text: 'second' });
  });
});

it('is found by a child process, and is told from another by the port that it asks for', async () => {
  const ports = [await takenPort(), await takenPort()];
  const t = await started({
    async entryPoint() {
      const app = await NestFactory.create(moduleOf('two'));
      for (const port of ports) app.connectMicroservice(transports.TCP.at('::', port));
      await app.startAllMicroservices();
    },
  });
  expect(() => t.microservicePort()).toThrow(/Give one of the ports that the app asks for: \d+, \d+\./);
  const script = `net.connect(${ports[1]}, function () { console.log(this.remoteAddress + ':' + this.remotePort); this.destroy(); })`;
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', script]);
  expect(stdout.trim()).toBe(`127.0.0.1:${t.microservicePort(ports[1])}`);
});

it('says so when the app has none', async () => {
  const t = await started({ rootModule: {} });
  expect(() => t.microservicePort()).toThrow('no TCP or gRPC microservice of the app is listening');
});
