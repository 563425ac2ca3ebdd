import { TestbedError } from '../../core/errors.js';
import { expanded, scriptsOf } from '../../project/scripts.js';
import { keyOf, type SchemaSource } from './blueprint.js';
import { contentOf } from './from-function.js';
import { runCommand, urlForApp, urlVariables } from './run-command.js';

export function commandSchema(command: string, inputs: readonly string[] | undefined): SchemaSource {
  const shown = 'DatabaseSchema.command()';
  return {
    shown,
    read(configured) {
      if (typeof command !== 'string' || !command.trim() || !Array.isArray(inputs))
        throw new TestbedError(
          `${shown} takes a command and the files that it reads: command('npm run migrate', { inputs: ['migrations'] }).`,
        );
      const contents = inputs.map((input) => contentOf(input, shown));
      return {
        key: keyOf(
          'command',
          process.cwd(),
          expanded(command, scriptsOf('.')),
          inputs,
          contents,
          urlForApp('postgres://x', configured.url),
        ),
        otherAddresses: 'are moved',
        build: async ({ url }) =>
          void (await runCommand(
            command,
            `the schema's command \`${command}\``,
            urlVariables(configured, url),
          )),
      };
    },
  };
}
