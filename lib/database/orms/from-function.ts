import { existsSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { messageOf, TestbedError } from '../../core/errors.js';
import { filesIn } from '../../project/source-files.js';
import { hashOfFile, keyOf, type SchemaSource } from './blueprint.js';

export function contentOf(input: string, owner: string): unknown {
  if (!existsSync(input))
    throw new TestbedError(
      `found nothing at ${resolve(input)}, which is an input of ${owner}. Name files or folders, and no globs.`,
    );
  return statSync(input).isFile()
    ? hashOfFile(input)
    : filesIn(input).map((name) => [name, hashOfFile(join(input, name))]);
}

export function functionSchema(
  build: (database: { url: string }) => unknown,
  inputs: readonly string[] | undefined,
): SchemaSource {
  return {
    shown: 'DatabaseSchema.from()',
    read() {
      if (typeof build !== 'function' || !Array.isArray(inputs))
        throw new TestbedError(
          `DatabaseSchema.from() takes a function and the files that it reads: from(build, { inputs: ['db/migrations'] }).`,
        );
      return {
        key: keyOf(
          'from',
          process.cwd(),
          String(build),
          inputs,
          inputs.map((input) => contentOf(input, 'DatabaseSchema.from()')),
        ),
        otherAddresses: 'are refused',
        async build({ url }) {
          try {
            await build({ url });
          } catch (cause) {
            throw new TestbedError(`the function of DatabaseSchema.from() failed: ${messageOf(cause)}`, {
              cause,
            });
          }
        },
      };
    },
  };
}

export const emptySchema: SchemaSource = {
  shown: 'DatabaseSchema.empty()',
  read: () => ({ key: keyOf('empty'), async build() {} }),
};
