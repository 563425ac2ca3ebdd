import { createRequire } from 'node:module';
import { join } from 'node:path';
import type TypeScript from 'typescript';
import { TestbedError } from '../core/errors.js';
import type { Build } from './build.js';

type Transformer = TypeScript.TransformerFactory<TypeScript.SourceFile>;
type Hooks = Partial<
  Record<'before' | 'after', (options: object, program: TypeScript.Program) => Transformer>
>;

/** The entry file of a plugin of nest-cli.json. */
export function pluginFile(name: string, root: string): string {
  const load = createRequire(join(root, 'package.json'));
  for (const candidate of [`${name}/plugin`, name]) {
    try {
      return load.resolve(candidate);
    } catch {
      continue;
    }
  }
  throw new TestbedError(`nest-cli.json names the plugin "${name}", which is not installed. Install it.`);
}

export function transformersOf(
  { plugins, root }: Build,
  when: keyof Hooks,
  program: TypeScript.Program,
): Transformer[] {
  return plugins.flatMap(({ name, options = {} }) => {
    const file = pluginFile(name, root);
    const hooks: Hooks = createRequire(file)(file);
    return hooks[when]?.(options, program) ?? [];
  });
}
