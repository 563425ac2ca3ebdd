import { Controller, Injectable, Module, ValidationPipe } from '@nestjs/common';
import { HttpAdapterHost, NestFactory } from '@nestjs/core';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import * as platformNode from '@nestjs/platform-node';
import { firstValueFrom } from 'rxjs';
import type { Server } from 'node:net';
import { describe, expect, it } from 'vitest';
import { inTest, started } from '../support/testbeds.js';
import { Greeter, HelloController, HelloModule } from './fixtures/hello.js';

const configureServices = (services: any) => void services.replace(Greeter).useValue({ greet: () => 'fake' });

describe('entryPoint', () => {
  it('runs an awaited entry file with its options and the overrides, on a loopback port, again and again', async () => {
    for (const _ of [1, 2, 3]) {
      const t = await started({ entryPoint: () => import('./fixtures/awaited-main.js'), configureServices });
      await t.client
        .get('/awaited/hello')
        .expect({ text: 'fake' })
        .expect('access-control-allow-origin', '*');
      expect(t.url).toMatch(/^http:\/\/127\.0\.0\.1:\d{4,5}$/);
      expect(t.get(HelloModule)).toEqual({ url: t.url });
      await t.stop();
    }
  });

  it('waits for a bootstrap that nobody awaits, twice', async () => {
    for (const _ of [1, 2]) {
      const t = await started({ entryPoint: async () => void (await import('./fixtures/floating-main.js')) });
      await t.client.get('/floating/hello').expect({ text: 'hello' });
    }
  });

  it('boots an entry file again after a failed boot', async () => {
    const entryPoint = () => import('./fixtures/awaited-main.js');
    await expect(
      started({ entryPoint, configureServices: (services) => void services.replace('nothing').useValue(1) }),
    ).rejects.toThrow('"nothing"');
    await (await started({ entryPoint })).client.get('/awaited/hello').expect(200);
  });

  const create = () => NestFactory.create(HelloModule);
  const boom = () => Promise.reject(new Error('boom'));
  it.each<[string, () => unknown, string]>([
    ['throws', boom, 'boom'],
    ['throws where nobody awaits it', () => void create().then(boom), 'boom'],
    [
      'throws after listen()',
      () =>
        void create()
          .then((app) => app.listen(1))
          .then(boom),
      'boom',
    ],
    ['calls process.exit', () => void create().then(() => process.exit(3)), 'process.exit(3)'],
    [
      'catches an error and exits',
      () =>
        void NestFactory.create({
          module: HelloModule,
          providers: [{ provide: 'x', useFactory: boom }],
        }).catch(() => process.exit(1)),
      'boom',
    ],
    ['never creates an app', () => {}, 'never created an app'],
  ])('fails the start with the cause when it %s', async (_, entryPoint, cause) => {
    const [exit, factory] = [process.exit, NestFactory.create];
    await expect(started({ entryPoint })).rejects.toThrow(cause);
    expect([process.exit, NestFactory.create]).toEqual([exit, factory]);
  });

  it.each<[string, () => unknown]>([
    ['calls init() and never listens', () => void create().then((app) => app.setGlobalPrefix('p').init())],
    ['only returns the app', () => create().then((app) => app.setGlobalPrefix('p'))],
    [
      'first opens a context for its settings',
      async () => {
        const context = await NestFactory.createApplicationContext(HelloModule);
        const prefix = context.get(Greeter).greet() === 'fake' ? 'p' : 'real';
        await context.close();
        await (await create()).setGlobalPrefix(prefix).listen(1);
      },
    ],
  ])('serves an entry that %s', async (_, entryPoint) => {
    await (await started({ entryPoint, configureServices })).client.get('/p/hello').expect({ text: 'fake' });
  });

  it.each([
    ['Express', () => new ExpressAdapter()],
    ['Fastify', () => new FastifyAdapter()],
    ['platform-node', () => new platformNode.NodeAdapter()],
  ])('boots on %s, with the adapter known to providers', async (_, adapter) => {
    const seen = {
      provide: 'seen',
      inject: [HttpAdapterHost],
      useFactory: (host: HttpAdapterHost) => !!host.httpAdapter,
    };
    const t = await inTest({
      entryPoint: async () =>
        (await NestFactory.create({ module: HelloModule, providers: [seen] }, adapter())).listen(
          80,
          '0.0.0.0',
        ),
    });
    await t.client.get('/hello').expect(200);
    expect(t.get('seen')).toBe(true);
    expect(t.spans.tree()).toBe('GET /hello');
  });

  it('runs a hybrid app with its TCP microservice on loopback, and adds no signal listener', async () => {
    @Controller()
    class Sums {
      @MessagePattern('sum')
      sum(numbers: number[]) {
        return numbers[0] + numbers[1];
      }
    }
    const listeners = process.listenerCount('SIGTERM');
    const t = await started({
      async entryPoint() {
        const app = await NestFactory.create({ module: HelloModule, controllers: [Sums] });
        app.connectMicroservice({ transport: Transport.TCP, options: { host: '0.0.0.0', port: 0 } });
        app.enableShutdownHooks();
        await app.startAllMicroservices();
        await app.listen(80);
      },
    });
    const server = t.app.getMicroservices()[0].unwrap<Server>();
    const { address: host, port } = server.address() as any;
    const client = ClientProxyFactory.create({ transport: Transport.TCP, options: { host, port } });
    expect([host, await firstValueFrom(client.send('sum', [1, 2]))]).toEqual(['127.0.0.1', 3]);
    expect(process.listenerCount('SIGTERM')).toBe(listeners);
    client.close();
    await t.stop();
    expect(server.listening).toBe(false);
  });
});

describe('rootModule', () => {
  it.each<[string, any]>([
    ['a module', HelloModule],
    ['a dynamic module', { module: HelloModule }],
    ['metadata', { controllers: [HelloController], providers: [Greeter] }],
    ['a function that gives a module', async () => HelloModule],
    ['a function that imports a file', () => import('./fixtures/hello.js')],
  ])('takes %s, and configureApp', async (_, rootModule) => {
    const t = await started({
      rootModule,
      configureApp: (app) => void app.setGlobalPrefix('p').useGlobalPipes(new ValidationPipe()),
    });
    await t.client.get('/p/hello').expect(200);
  });

  it('is needed when there is no entryPoint', async () => {
    await expect(started({})).rejects.toThrow('neither entryPoint nor rootModule');
  });

  it("boots with a package's provider that was published without decorator metadata", async () => {
    class Pipe {
      constructor(readonly schema?: object) {}
      transform = (value: unknown) => value;
    }
    Injectable()(Pipe);
    const t = await started({
      rootModule: { imports: [HelloModule], providers: [{ provide: 'APP_PIPE', useClass: Pipe }, Pipe] },
    });
    expect(t.get(Pipe).schema).toBeUndefined();
  });

  it('diagnoses missing decorator metadata', async () => {
    class Blind {
      constructor(readonly greeter: Greeter) {}
    }
    Injectable()(Blind);
    @Module({ providers: [Blind, Greeter] })
    class App {}
    await expect(started({ rootModule: App })).rejects.toThrow(
      /Blind was compiled without decorator metadata[^]*emitDecoratorMetadata/,
    );
  });
});
