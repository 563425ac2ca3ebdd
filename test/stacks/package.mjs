// The package as npm sees it.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkout, expectIn, folder, install, root, run, tarball } from './projects.mjs';

/** npm builds a git dependency with its `prepare` script. */
export async function fromGit(name) {
  const cwd = folder(name, { 'package.json': { private: true } });
  await install(cwd, [`git+${pathToFileURL(checkout)}`]);
  expectIn(await run(cwd, ['node', '-p', `typeof require('nest-testbed').IntegrationTestBase`]), /function/);
}

export async function lintPackage() {
  const tools = join(checkout, 'scripts/tools');
  await run(tools, ['publint', '--strict', tarball]);
  await run(tools, ['attw', tarball]);
  const files = (await run(root, ['tar', '-tzf', tarball])).trim().split('\n');
  const needless = files.filter(
    (file) => !/^package\/(dist\/.*\.(js|d\.ts|json)|package\.json|README\.md|LICENSE)$/.test(file),
  );
  if (needless.length > 0) throw new Error(`The tarball has ${needless.join(', ')}`);
}
