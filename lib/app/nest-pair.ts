import { libraryFolder } from '../node/call-sites.js';
import { TestbedError } from '../core/errors.js';
import { installLine } from '../project/package-manager.js';
import { installedVersion } from '../project/installed.js';
import { fitsCore } from '../project/nest-versions.js';

/** Refuses a @nestjs/testing with which the boot could spin for ever, and print nothing. */
export function checkNestPair(): void {
  const [testing, core] = ['testing', 'core'].map((name) =>
    installedVersion(`@nestjs/${name}`, libraryFolder),
  );
  if (!testing || !core || fitsCore(testing, core)) return;
  throw new TestbedError(
    `@nestjs/testing ${testing} cannot work with @nestjs/core ${core}: they call the injector differently.\n` +
      `Install the same release of both: ${installLine(`@nestjs/testing@${core}`)}`,
  );
}
