// nock 15 and msw 3 patch sockets as the fence does. The checkout's own tests have the majors before those.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expectIn, fixtures, folder, install, run, tarball } from './projects.mjs';

export async function interceptors(name) {
  const cwd = folder(name, { 'package.json': { private: true, type: 'module' } });
  const nest = ['common', 'core', 'testing', 'platform-express'].map((each) => `@nestjs/${each}@12`);
  const others = ['nock@15', 'msw@3', 'ioredis', 'pg', 'reflect-metadata', 'rxjs', '@opentelemetry/api'];
  await install(cwd, [tarball, ...nest, ...others], { node: 24 });
  cpSync(join(fixtures, 'interceptors'), cwd, { recursive: true });
  for (const TOOL of ['nock', 'msw']) {
    for (const WHEN of ['first', 'before the start', 'after the start']) {
      const early = WHEN === 'first' ? ['--import', './answer.js'] : [];
      const fence = WHEN === 'before the start' ? [] : ['--import', 'nest-testbed/fence'];
      const output = await run(cwd, ['node', ...early, ...fence, 'suite.js'], {
        node: 24,
        env: { TOOL, WHEN },
      });
      expectIn(output, /pass 5/);
    }
  }
}
