import cluster from 'node:cluster';
import { Controller, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { Command, CommandFactory, CommandRunner } from 'nest-commander';
import { firstValueFrom } from 'rxjs';
import { DataSource } from 'typeorm';
import { expect, it, onTestFinished } from 'vitest';
import { Item, itemsApp, names } from '../database/fixtures/items.js';
import { asTest, inTest, started } from '../support/testbeds.js';
import { Greeter } from './fixtures/hello.js';

const configureServices = (services: any) => void services.replace(Greeter).useValue({ greet: () => 'fake' });

it('boots an application context that its script closes, twice, and says that it has no HTTP', async () => {
  for (const _ of [1, 2]) {
    const t = await inTest({ entryPoint: () => import('./fixtures/worker-main.js'), configureServices });
    expect(t.get(Greeter).greet()).toBe('fake');
    expect(() => t.url).toThrow('the app has no HTTP server');
    await t.stop();
  }
});

it('boots a command line without running a command, and isolates what a command writes', async () => {
  @Command({ name: 'add', options: { isDefault: true } })
  class Add extends CommandRunner {
    constructor(private readonly database: DataSource) {
      super();
    }

    async run([name]: string[]) {
      await this.database.manager.save(Item, { name });
    }
  }
  const { rootModule, ...settings } = itemsApp('postgres', 'reset');
  @Module({ imports: (rootModule as any).imports, providers: [Add] })
  class Cli {}
  const t = await started({ ...settings, entryPoint: () => CommandFactory.run(Cli) });
  const baseline = await names(t.database);
  for (const name of ['one', 'two']) {
    await asTest(t, async () => {
      await t.get(Add).run([name]);
      expect(t.queries.filter('INSERT')).toHaveLength(1);
      expect(await names(t.database)).toEqual([...baseline, name].toSorted());
    });
  }
});

@Injectable()
class Gate {
  canActivate() {
    return false;
  }
}

@Controller()
class Messages {
  @MessagePattern('ping')
  ping(text: string) {
    if (text === 'crash') throw new RangeError('out of tea');
    return 'pong';
  }
}

@Module({ controllers: [Messages] })
class Service {}

const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } } as const;

it.each(['microservice', 'hybrid app'])(
  'replaces the guard that main.ts binds for a %s, and reports what a handler throws',
  async (kind) => {
    let service: any;
    const t = await inTest({
      async entryPoint() {
        const app: any = await NestFactory[kind === 'hybrid app' ? 'create' : 'createMicroservice'](
          Service,
          tcp as any,
        );
        app.useGlobalGuards(new Gate());
        service = kind === 'hybrid app' ? app.connectMicroservice(tcp, { inheritAppConfig: true }) : app;
        if (kind === 'hybrid app') await app.startAllMicroservices();
        await app.listen(80);
      },
      configureServices: (services) => void services.replace(Gate).useValue({ canActivate: () => true }),
    });
    const client = ClientProxyFactory.create({
      ...tcp,
      options: { ...tcp.options, port: service.unwrap().address().port },
    });
    onTestFinished(() => client.close());
    expect(await firstValueFrom(client.send('ping', ''))).toBe('pong');
    await expect(firstValueFrom(client.send('ping', 'crash'))).rejects.toMatchObject({ status: 'error' });
    expect(t.failureReport()).toMatch(/Message handlers\n.*RangeError: out of tea/);
  },
);

it('refuses an entry file that forks', async () => {
  await expect(started({ entryPoint: () => cluster.fork() })).rejects.toThrow('forks with cluster');
});
