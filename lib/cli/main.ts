#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { codeOf, messageOf, TestbedError } from '../core/errors.js';
import { clean } from './clean.js';
import { init } from './init.js';

const HELP = `Usage: nest-testbed <command> [options]

Commands:
  init [app]    Write a base class, a first test and a runner's config into test/. Overwrites nothing.
  clean         Remove the caches, and on a server the databases that dead runs left.

Options:
  --dry-run     init: print the files and write nothing.
  --url <url>   clean: the database server. Default: TESTBED_DATABASE_URL, also from .env.test.
  -h, --help    Print this.`;

async function main([command, ...args]: string[]): Promise<void> {
  if ([command, ...args].some((arg) => arg === '--help' || arg === '-h')) return console.log(HELP);
  if (command === 'init') {
    const options = { 'dry-run': { type: 'boolean' } } as const;
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    if (positionals.length > 1) throw new TestbedError('init takes one app. Run it once for each.');
    return init(positionals[0], !!values['dry-run']);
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
