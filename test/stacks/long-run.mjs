// A project of `nest new` has @nestjs/observe, whose thread sends what it has gathered every five seconds.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expectIn, folder, install, run, tarball } from './projects.mjs';

const LONG_TEST = `import { setTimeout as pause } from 'node:timers/promises';
  import { useTestbed } from 'nest-testbed/vitest';
  import { it } from 'vitest';
  import { AppTest } from './app-test.js';

  const t = useTestbed(AppTest);

  it('outlasts a flush', { timeout: 60_000 }, async () => {
    await t.client.get('/').expect(200, 'Hello World!');
    await pause(7000);
    await t.client.get('/').expect(200, 'Hello World!');
  });`;

export async function longRun(name) {
  const parent = folder(name);
  const cwd = join(parent, 'app');
  const node = 24;
  const create = [
    'new',
    'app',
    '--observe',
    '--skip-install',
    '--skip-git',
    '--skip-skills',
    '--package-manager=npm',
  ];
  await run(parent, ['npx', '--yes', '@nestjs/cli@12', ...create], { node });
  await install(cwd, ['--save-dev', tarball], { node });
  const printed = await run(cwd, ['nest-testbed', 'init'], { node });
  writeFileSync(join(cwd, 'test/long.testbed.ts'), LONG_TEST);

  let connections = 0;
  const collector = createServer((socket) => {
    connections++;
    socket.destroy();
  });
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  const env = { OBSERVE_ENDPOINT: `http://127.0.0.1:${collector.address().port}` };
  const command = ['sh', '-c', printed.trim().split('\n').at(-1)];
  const output = await run(cwd, command, { node, env }).finally(() => collector.close());
  expectIn(output, /Tests +2 passed/);
  if (connections > 0 || output.includes('nest-testbed:'))
    throw new Error(`The collector got ${connections} connections.\n${output}`);
}
