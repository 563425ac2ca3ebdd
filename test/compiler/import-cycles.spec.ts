import { resolve } from 'node:path';
import { expect, it } from 'vitest';
import { projectOf } from '../support/project.js';

/** Two classes that name each other in their decorators' types, which Node cannot load as ES modules. */
async function runWithCycle(type: string) {
  const service = (name: string, other: string) => `import { Inject } from '@nestjs/common';
    import { ${other} } from './${other.toLowerCase()}.js';
    export class ${name} { @Inject('other') other!: ${other}; }`;
  const project = projectOf(
    {
      'package.json': { type, dependencies: { '@nestjs/core': '12' } },
      'tsconfig.json': {
        compilerOptions: {
          module: 'nodenext',
          target: 'es2022',
          experimentalDecorators: true,
          emitDecoratorMetadata: true,
        },
      },
      'src/orders.ts': service('Orders', 'Users'),
      'src/users.ts': service('Users', 'Orders'),
      'src/main.ts': `import { NestFactory } from '@nestjs/core';
        import './orders.js';
        void NestFactory.create(class App {}).then((app) => app.listen(80));`,
    },
    resolve('test'),
  );
  project.installLibrary();
  return project.runPrinted((await project.cli('init', '--runner', 'vitest')).output);
}

it('fails under Vitest an app whose import cycle stops its build at the start', async () => {
  const { code, output } = await runWithCycle('module');
  expect(output).toContain("Cannot access 'Orders' before initialization");
  expect(code).toBe(1);
});

it('boots the same app as CommonJS, where its build starts too', async () => {
  expect(await runWithCycle('commonjs')).toMatchObject({ code: 0 });
});
