#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { codeOf, messageOf, TestbedError } from '../core/errors.js';
import { clean } from './clean.js';
import { init } from './init.js';

const HELP = `Usage: nest-testbed <command> [options]

Commands:
  init    Write a base class and a first test into test/. Overwrites nothing.
  clean   Remove the caches, and on a server the databases that dead runs left.

Options:
  --dry-run     init: print the files and write nothing.
  --url <url>   clean: the database server. Default: TESTBED_DATABASE_URL, also from .env.test.
  -h, --help    Print this.`;

async function main([command, ...args]: string[]): Promise<void> {
  if ([command, ...args].some((arg) => arg === '--help' || arg === '-h')) return console.log(HELP);
  if (command === 'init') {
    const { values } = parseArgs({ args, options: { 'dry-run': { type: 'boolean' } } });
    return init(!!values['dry-run']);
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
