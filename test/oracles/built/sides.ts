// The two ways in which the app is started.
import { copyFileSync, constants, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import supertest from 'supertest';
import { readEnvFile } from '../../../lib/app/env-file.js';
import type { UndoStack } from '../../../lib/core/undo-stack.js';
import { packageFolder } from '../../../lib/project/installed.js';
import { readJson } from '../../../lib/project/read-json.js';
import { freePort } from '../../support/free-port.js';
import type { App } from './app.js';
import { startCommand } from './command.js';
import { send, type Request, type Route } from './relay.js';
import { runSql, SERVER_NAMES, startServer } from './servers.js';

export async function startBuild(app: App, undo: UndoStack) {
  const wanted = JSON.stringify(app.env ?? {});
  const servers = new Map<string, URL>();
  for (const name of SERVER_NAMES)
    if (wanted.includes(`{${name}`)) servers.set(name, await startServer(name, app.extensions ?? [], undo));
  const port = await freePort();
  const filled = wanted
    .replaceAll('{port}', String(port))
    .replaceAll(/\{(\w+)(?:\.(\w+))?\}/g, (text, name, part: keyof URL = 'href') =>
      String(servers.get(name)?.[part] ?? text),
    );
  const env = {
    NODE_ENV: 'test',
    ...readEnvFile(join(app.folder, '.env.test')),
    PORT: String(port),
    ...JSON.parse(filled),
  };
  if (app.prepare) await startCommand(app.prepare, app.folder, env, undo).succeeded();
  await startCommand(app.start, app.folder, env, undo).listensOn(port);
  if (app.sql) {
    const database = servers.get('postgres') ?? servers.get('mysql');
    if (!database) throw new Error('"sql" needs {postgres} or {mysql} in "env".');
    await runSql(database, app.sql);
  }
  const url = `http://127.0.0.1:${port}`;
  return { url, send: (request: Request) => send(supertest(url), request) };
}

const withOptions = (body: string) => `it('answers the oracle', { timeout: 2 ** 30 }, ${body});`;
const RUNNERS = {
  vitest: { head: `import { it } from 'vitest';`, test: withOptions },
  jest: { head: '', test: (body: string) => `it('answers the oracle', ${body}, 2 ** 30);` },
  'node-test': { head: `import { it } from 'node:test';`, test: withOptions },
};

const PLUGIN_PACKAGES = { mailbox: 'nodemailer', messages: '@nestjs/microservices', mongo: 'mongodb' };

function testFile({ folder, test, without = [] }: App, testbed: string, port: number): string {
  const lacking = Object.entries(PLUGIN_PACKAGES).filter(([, name]) => !packageFolder(name, folder));
  const off = [...without, ...lacking.map(([plugin]) => plugin)];
  const runner = (['vitest', 'jest'] as const).find((name) => test.includes(name)) ?? 'node-test';
  const extension = readJson<{ type: string }>(join(folder, 'package.json'))?.type === 'module' ? '.js' : '';
  const { head, test: declare } = RUNNERS[runner];
  return `${head}
    import { useTestbed } from 'nest-testbed/${runner}';
    import * as plugins from 'nest-testbed/plugins';
    import { AppTest } from './${basename(testbed, '.ts')}${extension}';
    import { relay, withPlugins } from './built-relay${extension}';
    const t = useTestbed(withPlugins(AppTest, plugins, ${JSON.stringify(off)}));
    ${declare(`() => relay(t, ${port})`)}`;
}

export async function startUnderLibrary(app: App, undo: UndoStack) {
  const { folder, testbed = 'test/app-test.ts' } = app;
  const port = await freePort();
  const relayFile = join(folder, dirname(testbed), 'built-relay.ts');
  const test = join(dirname(testbed), 'built.testbed.ts');
  copyFileSync(join(import.meta.dirname, 'relay.ts'), relayFile, constants.COPYFILE_EXCL);
  undo.push(() => rmSync(relayFile));
  writeFileSync(join(folder, test), testFile(app, testbed, port), { flag: 'wx' });
  undo.push(() => rmSync(join(folder, test)));
  const run = startCommand(`${app.test} ${test}`, folder, {}, undo);
  await run.listensOn(port);

  async function ask(command: string, input?: unknown) {
    const body = JSON.stringify({ command, input });
    const response = await fetch(`http://127.0.0.1:${port}`, { method: 'POST', body }).catch(async () => {
      throw new Error(`The test has ended early:\n${(await run.ended).output}`);
    });
    const { result, error } = (await response.json()) as { result: any; error?: string };
    if (error) throw new Error(error);
    return result;
  }

  for (const sql of app.sql ?? []) await ask('sql', sql);
  const facts: { url: string; routes: Route[]; plugins: string[] } = await ask('describe');
  return {
    ...facts,
    send: (request: Request) => ask('send', request),
    /** Ends the test, and gives the runner's exit code and output. */
    end: () => ask('end').then(() => run.ended),
  };
}
