// Times whole Vitest runs, from the command to its exit.
import { execFile } from 'node:child_process';
import { chmodSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

const byHand = (options, tests) => `
  import { afterAll, afterEach, beforeAll, it } from 'vitest';
  import { bootByHand } from '../../hand-written.mjs';
  import { oneTest } from '../../workload.mjs';
  let app;
  const options = ${JSON.stringify(options)};
  beforeAll(async () => (app = await bootByHand({ ...options, database: options.database + process.env.VITEST_POOL_ID })));
  afterEach(() => app.database.query('TRUNCATE table_0 CASCADE'));
  afterAll(() => app.close());
  for (let n = 0; n < ${tests}; n++) it('test', () => oneTest(app.client));`;

const withTestbed = (settings, tests) => `
  import { useTestbed } from 'nest-testbed/vitest';
  import { it } from 'vitest';
  import { testbedClass } from '../../with-testbed.mjs';
  import { oneTest } from '../../workload.mjs';
  const t = useTestbed(testbedClass(${JSON.stringify(settings)}));
  for (let n = 0; n < ${tests}; n++) it('test', () => oneTest(t.client));`;

/** `options` reach the databases of the hand-written files: their name with 1 or 2 behind it. */
export function wholeRuns(options) {
  const parent = mkdtempSync(join(import.meta.dirname, '.runs-'));
  // Under root, a private folder would send the server's cache to the temporary folder.
  chmodSync(parent, 0o755);
  const rebuilding = { ...options, dropSchema: true, synchronize: true };
  const config = `export default { test: { server: { deps: { external: [/dist.esm/] } } } };`;
  let made = 0;

  function project(source, files) {
    const root = join(parent, String(++made));
    mkdirSync(root);
    writeFileSync(join(root, 'vitest.config.mjs'), config);
    for (let n = 0; n < files; n++) writeFileSync(join(root, `${n}.test.mjs`), source);
    // A cache of their own, so that each run starts and stops its embedded server.
    const env = { ...process.env, TESTBED_CACHE_DIR: join(parent, 'cache') };
    const args = [resolve('node_modules/vitest/vitest.mjs'), 'run', '--root', root, '--maxWorkers=2'];
    return async () => {
      const startedAt = performance.now();
      await promisify(execFile)(process.execPath, args, { env });
      return performance.now() - startedAt;
    };
  }

  return {
    buildSchema: project(byHand(rebuilding, 1), 1),
    oneFile: {
      'hand-written, building its schema': project(byHand(rebuilding, 1), 1),
      'hand-written, schema already there': project(byHand(options, 1), 1),
      'nest-testbed, entities': project(withTestbed({}, 1), 1),
      'nest-testbed, 1 migration': project(withTestbed({ migrations: 1 }, 1), 1),
      'nest-testbed, 50 migrations': project(withTestbed({ migrations: 50 }, 1), 1),
    },
    twentyFiles: {
      'hand-written, building its schema': project(byHand(rebuilding, 10), 20),
      'nest-testbed': project(withTestbed({}, 10), 20),
    },
    remove: () => rmSync(parent, { recursive: true }),
  };
}
