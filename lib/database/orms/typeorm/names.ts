import type { INestApplicationContext } from '@nestjs/common';
import { TestbedError } from '../../../core/errors.js';
import { bindingsOf, instanceOf, modulesOf, undecorated } from '../../../internals/nest.js';
import { isDataSource } from '../../../internals/typeorm.js';
import type { DataSource } from '../../../internals/typeorm-types.js';

export const nameOf = ({ options }: DataSource): string => (options as { name?: string }).name ?? 'default';

/** By the token under which Nest provides it, or else by its options. */
export function findNamed(app: INestApplicationContext, sources: DataSource[], name: string): DataSource {
  if (name === 'default' && sources.length === 1) return sources[0]!;
  const token = name === 'default' ? 'DataSource' : `${name}DataSource`;
  const provided = modulesOf(app)
    .flatMap(bindingsOf)
    .filter((binding) => binding.name === token || binding.token === name);
  const found =
    provided.map((binding) => undecorated(instanceOf(binding))).find(isDataSource) ??
    sources.find((source) => nameOf(source) === name);
  if (found) return found;
  const known = sources.map((source) => `"${nameOf(source)}"`).join(', ');
  throw new TestbedError(`the app has no TypeORM data source "${name}".${known && ` It has: ${known}.`}`);
}
