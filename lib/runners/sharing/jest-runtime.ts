import { createRequire } from 'node:module';
import type { JestConfig, JestEnvironment, JestRuntime } from '../../internals/jest-runtime.js';
import { skipPlainPackages } from './plain-packages.js';
import { Sandbox } from './sandbox.js';

/** Jest calls this with `new` for each file, and gets the runtime of the last one. */
export default function SharedRuntime(
  config: JestConfig,
  environment: JestEnvironment,
  ...rest: unknown[]
): JestRuntime {
  const { runtime } = config.testbed;
  const create = (): JestRuntime => {
    skipPlainPackages(config, rest[1] as never);
    return new (createRequire(runtime)(runtime).default)(config, environment, ...rest);
  };
  return Sandbox.of(environment)!.beginFile(rest[4] as string, create);
}
