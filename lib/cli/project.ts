import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { readJson } from '../core/read-json.js';

/** What `init` has to know of a Nest project. */
export interface Project {
  runner: 'vitest' | 'jest' | 'node-test';
  esm: boolean;
  /** From the project's folder, without its extension. */
  entry: string;
  /** The name under which the entry file exports a bootstrap that it does not call itself. */
  bootstrapExport: string | undefined;
  testSuffix: string;
  testCommand: string | undefined;
  has(dependency: string): boolean;
}

interface Manifest {
  type: string;
  scripts: Record<string, string>;
  dependencies: object;
  devDependencies: object;
}

export function inspectProject(folder: string): Project {
  const manifest = readJson<Manifest>(join(folder, 'package.json'));
  const has = (name: string): boolean => name in { ...manifest?.dependencies, ...manifest?.devDependencies };
  if (!manifest || !has('@nestjs/core')) {
    throw new TestbedError(
      `found no readable package.json with @nestjs/core in ${folder}. Run init in a Nest project.`,
    );
  }
  const cli = readJson<{ sourceRoot: string; entryFile: string }>(join(folder, 'nest-cli.json'));
  const entry = posix.join(cli?.sourceRoot ?? 'src', cli?.entryFile ?? 'main');
  if (!existsSync(join(folder, `${entry}.ts`))) {
    throw new TestbedError(
      `found no entry file at ${entry}.ts. Set "sourceRoot" and "entryFile" in nest-cli.json.`,
    );
  }
  const source = readFileSync(join(folder, `${entry}.ts`), 'utf8');
  const exported = /^export (?:async function|const) (bootstrap)\b/m.exec(source)?.[1];
  const script = ['test:e2e', 'test'].find((name) => manifest.scripts?.[name]);
  const runners = ['vitest', 'jest'] as const;
  const inScript = runners.find((name) => script && manifest.scripts?.[script]?.includes(name));
  const hasE2e = script === 'test:e2e' || readdirSync(folder).some((name) => name.includes('e2e'));
  return {
    runner: inScript ?? runners.find(has) ?? 'node-test',
    esm: manifest.type === 'module',
    entry,
    bootstrapExport: /^(?:await |void )?bootstrap\(/m.test(source) ? undefined : exported,
    testSuffix: hasE2e ? 'e2e-spec' : 'spec',
    testCommand: script && `npm run ${script}`,
    has,
  };
}
