import { expect, it } from 'vitest';
import { compiledProject, passed } from '../compiler/compiled-project.js';

it('runs the entry file again under Jest after V8 has collected its garbage', async () => {
  const { run, writeTest } = compiledProject(
    { runner: 'jest', builder: 'swc' },
    {
      'src/app.ts': `import { Module } from '@nestjs/common'; @Module({}) export class AppModule {}`,
      'src/main.ts': `import { NestFactory } from '@nestjs/core';
      import { AppModule } from './app';
      async function bootstrap() { await (await NestFactory.create(AppModule)).listen(3000); }
      void bootstrap();`,
    },
  );
  writeTest(`import { IntegrationTestBase } from 'nest-testbed';
    require('node:v8').setFlagsFromString('--expose-gc');
    const gc = require('node:vm').runInNewContext('gc');
    class AppTest extends IntegrationTestBase { entryPoint = () => jest.requireActual('../src/main'); }
    it('boots twice', async () => {
      for (const t of [new AppTest(), new AppTest()]) {
        await t.start();
        await t.stop();
        await new Promise((resolve) => setTimeout(resolve, 50));
        for (let round = 0; round < 12; round++) gc();
      }
    }, 100_000);`);
  expect(await run()).toEqual(passed);
});
