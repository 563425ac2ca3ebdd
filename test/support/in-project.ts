import { resolve } from 'node:path';
import { DatabaseStrategy } from 'nest-testbed';
import { onTestFinished, vi } from 'vitest';
import { projectOf, type Files } from './project.js';
import { poolAt, type PlainClient } from './sql.js';
import { started, type Settings } from './testbeds.js';

const checkout = process.cwd();

/** Makes a project of these files the working folder, until the test ends. It has the packages of the checkout. */
export function enterProject(files: Files) {
  const project = projectOf({ 'package.json': {}, ...files }, resolve(checkout, 'test'));
  vi.stubEnv('TESTBED_CACHE_DIR', resolve(checkout, 'node_modules/.cache/nest-testbed'));
  process.chdir(project.cwd);
  onTestFinished(() => void (process.chdir(checkout), vi.unstubAllEnvs()));
  return project;
}

/** An app that has a pool at this URL, and the way to run SQL through it. */
export async function poolApp(settings: Settings, url = 'postgres://app@127.0.0.1:1/app') {
  const providers = [{ provide: 'db', useFactory: () => poolAt(url) }];
  const t = await started({
    rootModule: { providers },
    databaseStrategy: DatabaseStrategy.reset(),
    ...settings,
  });
  return { t, run: t.get<PlainClient>('db').run };
}
