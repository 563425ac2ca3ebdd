import { createRequire } from 'node:module';
import type { JestConfig, JestEnvironment, JestRuntime } from '../../internals/jest-runtime.js';
import { Sandbox } from './sandbox.js';

/** Jest calls this with `new` for each file, and gets the runtime of the last one. */
export default function SharedRuntime(
  config: JestConfig,
  environment: JestEnvironment,
  ...rest: unknown[]
): JestRuntime {
  const { runtime } = config.testbed;
  const create = (): JestRuntime =>
    new (createRequire(runtime)(runtime).default)(config, environment, ...rest);
  return Sandbox.of(environment)!.beginFile(rest[4] as string, create);
}
