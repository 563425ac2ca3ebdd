// Makes a project of a folder of sources, as its owner would: with `nest build`, and then with `init`.
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect } from 'vitest';
import { node } from '../../support/child.js';
import { projectOf } from '../../support/project.js';

export interface Settings {
  sources: string;
  builder: 'tsc' | 'swc' | 'webpack' | 'rspack';
  runner: 'jest' | 'vitest' | 'node-test';
  esm: boolean;
  plugins?: string[];
  dependencies?: string[];
  compilerOptions?: object;
  /** Arguments of `nest build`, of which the library knows nothing. */
  buildWith?: string[];
}

const NEST = ['common', 'core', 'testing', 'platform-express'].map((name) => `@nestjs/${name}`);

function sourcesIn(folder: string, esm: boolean): Record<string, string> {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) =>
    name.endsWith('.ts'),
  );
  const read = (name: string) => readFileSync(join(folder, name), 'utf8');
  // webpack does not take `.js` to mean a TypeScript file.
  return Object.fromEntries(
    names.map((name) => [`src/${name}`, esm ? read(name) : read(name).replaceAll(".js'", "'")]),
  );
}

export async function builtProject(settings: Settings) {
  const { sources, builder, runner, esm, plugins = [], dependencies = [], buildWith = [] } = settings;
  const packages = [...NEST, ...dependencies];
  const project = projectOf(
    {
      'package.json': {
        type: esm ? 'module' : 'commonjs',
        dependencies: Object.fromEntries(packages.map((name) => [name, '*'])),
      },
      'nest-cli.json': { sourceRoot: 'src', compilerOptions: { builder, plugins } },
      'tsconfig.json': {
        extends: resolve('sample-app/tsconfig.json'),
        compilerOptions: { rootDir: 'src', outDir: 'dist', ...settings.compilerOptions },
        include: ['src'],
      },
      ...sourcesIn(sources, esm),
    },
    resolve('test/oracles'),
    // Nest's compiler plugins garble a path with an accent.
    '.project-',
  );
  project.installLibrary();
  // A bundler leaves out the packages that it sees in the project's own node_modules.
  for (const name of [...packages, 'typescript']) {
    const link = join(project.cwd, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(resolve('node_modules', name), link, 'junction');
  }
  const nest = resolve('node_modules/@nestjs/cli/bin/nest.js');
  const built = await node([nest, 'build', ...buildWith], { cwd: project.cwd }).done;
  expect(built.code, built.output).toBe(0);
  const { code, output } = await project.cli('init', '--runner', runner);
  expect(code, output).toBe(0);
  const test = output.trim().split('\n').at(-1) ?? '';
  return { ...project, app: { folder: project.cwd, start: 'node dist/main.js', test } };
}
