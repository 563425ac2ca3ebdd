import { createRequire } from 'node:module';
import type { JestConfig, JestEnvironment } from '../../internals/jest-runtime.js';
import { Sandbox } from './sandbox.js';

/** Jest calls this with `new` for each file, and gets the environment of the last one. */
export default function SharedEnvironment(
  options: { projectConfig: JestConfig },
  context: unknown,
): JestEnvironment {
  const { environment } = options.projectConfig.testbed;
  const create = (): JestEnvironment =>
    new (createRequire(environment)(environment).default)(options, context);
  return Sandbox.for(options.projectConfig, create).environment;
}
