#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { codeOf, messageOf, TestbedError } from '../core/errors.js';
import { clean } from './clean.js';
import { init } from './init.js';
import { RUNNERS } from './project.js';

const HELP = `Usage: nest-testbed <command> [options]

Commands:
  init [app]       Write a base class, a first test, a runner's config and .env.test. Replaces no file.
  clean            Remove the caches, and on a server the databases that dead runs left.

Options:
  --runner <name>  init: ${RUNNERS.join(', ')}. Default: the one that the project uses.
  --dry-run        init: print the files and write nothing.
  --url <url>      clean: the database server. Default: TESTBED_DATABASE_URL, also from .env.test.
  -h, --help       Print this.`;

async function main([command, ...args]: string[]): Promise<void> {
  if ([command, ...args].some((arg) => arg === '--help' || arg === '-h')) return console.log(HELP);
  if (command === 'init') {
    const options = { 'dry-run': { type: 'boolean' }, runner: { type: 'string' } } as const;
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    if (positionals.length > 1) throw new TestbedError('init takes one app. Run it once for each.');
    const runner = RUNNERS.find((name) => name === values.runner);
    if (!runner && values.runner !== undefined)
      throw new TestbedError(`there is no runner "${values.runner}". Choose one of ${RUNNERS.join(', ')}.`);
    return init({ app: positionals[0], runner, dryRun: !!values['dry-run'] });
  }
  if (command === 'clean') return clean(parseArgs({ args, options: { url: { type: 'string' } } }).values.url);
  throw new TestbedError(`${command ? `there is no command "${command}"` : 'name a command'}.\n\n${HELP}`);
}

main(process.argv.slice(2)).catch((error: unknown) => {
  const misused = String(codeOf(error)).startsWith('ERR_PARSE_ARGS');
  console.error(
    error instanceof TestbedError
      ? error.message
      : `nest-testbed: ${messageOf(error)}${misused ? `\n\n${HELP}` : ''}`,
  );
  process.exitCode = 1;
});
