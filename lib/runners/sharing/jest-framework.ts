import { createRequire } from 'node:module';
import type { JestConfig, JestEnvironment } from '../../internals/jest-runtime.js';
import { Sandbox } from './sandbox.js';

interface FileResult {
  numFailingTests: number;
  testExecError?: unknown;
}

/** Runs the tests of one file, whether it shares its modules or not. */
export default async function runFile(
  globalConfig: unknown,
  config: JestConfig,
  environment: JestEnvironment,
  ...rest: unknown[]
): Promise<FileResult> {
  const sandbox = Sandbox.of(environment);
  // Node's own modules are one for all environments, so the apps of another would see this file's connections.
  await Sandbox.closeAll(sandbox);
  const loaded = createRequire(config.testbed.framework)(config.testbed.framework);
  const result: FileResult = await (loaded.default ?? loaded)(globalConfig, config, environment, ...rest);
  if (result.numFailingTests === 0 && !result.testExecError) sandbox?.passed();
  return result;
}
