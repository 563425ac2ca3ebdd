// The runner reaches into Jest, so it is tried at the edges: both ends of each major release, and where Jest's insides change.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkout, expectIn, folder, install, run, tarball } from './projects.mjs';

/** Each with a day on which it was the newest. Jest's packages take any later minor of each other. */
export const JEST_RELEASES = {
  '29.0.0': '2022-08-26',
  // The last whose spies are objects, as they are from 29.4.3.
  '29.6.1': '2023-07-08',
  '29.7.0': '2023-09-14',
  '30.0.0': '2025-06-12',
  // The last before the runtime was split into parts.
  '30.3.0': '2026-03-12',
  // Has those parts, and still blanks stack traces as a file ends.
  '30.4.2': '2026-05-11',
  '30.5.2': '2026-09-20',
};

export const jestRelease = (version) => async (name) => {
  const cwd = folder(name, { 'package.json': { private: true } });
  await install(cwd, [`jest@${version}`, `--before=${JEST_RELEASES[version]}`]);
  await install(cwd, [tarball, '--legacy-peer-deps']);
  const runtime = readFileSync(join(cwd, 'node_modules/jest-runtime/package.json'), 'utf8');
  expectIn(JSON.parse(runtime).version, new RegExp(`^${version.replace(/\d+$/, '')}`));
  cpSync(join(checkout, 'test/runners/fixtures/sharing'), join(cwd, 'sharing'), { recursive: true });
  const command = ['jest', '--config', 'sharing/jest.config.cjs', '--runInBand', '--ci'];
  const output = await run(cwd, command, { env: { RUNNER: 'nest-testbed/jest-runner' }, fails: true });
  expectIn(
    output,
    /● fails, and is not retried\s+expect\(received\)[^]*2\.test\.cjs:\d+[^]*1 failed, 8 passed/,
  );
};
