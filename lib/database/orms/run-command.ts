import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { stripVTControlCharacters } from 'node:util';
import { within } from '../../node/real-time.js';
import { TestbedError, warn, withoutPrefix } from '../../core/errors.js';
import { foldersUpFrom } from '../../project/installed.js';
import { safeLine } from '../../records/redact.js';
import type { Configured } from './blueprint.js';

/** Less than the three minutes of a start, so that its error is the one shown. */
const LIMIT_MS = 150_000;
const SHOWN_LINES = 40;
/** Under `CI`, tools neither ask questions nor look for updates. */
const NO_UPDATE_CHECKS = { CI: 'true', npm_config_update_notifier: 'false', CHECKPOINT_DISABLE: '1' };

/** The folders in which a script of package.json finds its programs. */
const binFolders = (): string[] =>
  foldersUpFrom(process.cwd()).map((each) => join(each, 'node_modules/.bin'));

/** Runs a shell command, or a program with its arguments, and gives what it prints. `what` names it in an error. */
export async function runCommand(
  command: string | string[],
  what: string,
  variables: Record<string, string> = {},
): Promise<string> {
  const pathName = Object.keys(process.env).find((name) => name.toUpperCase() === 'PATH') ?? 'PATH';
  const env = {
    ...process.env,
    ...NO_UPDATE_CHECKS,
    ...variables,
    [pathName]: [...binFolders(), process.env[pathName]].join(delimiter),
  };
  const [program, ...args] = [command].flat();
  const child = spawn(program!, args, {
    env,
    shell: typeof command === 'string',
    stdio: ['ignore', 'pipe', 'pipe'],
    windowsHide: true,
  });
  let [printed, all] = ['', ''];
  child.stdout.setEncoding('utf8').on('data', (text: string) => (printed += text));
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (text: string) => (all = (all + text).slice(-20_000)));
  // What the library says in the child, such as that it holds a pool open, is of use before the command has ended.
  createInterface(child.stderr).on('line', (line) => {
    if (line.startsWith('nest-testbed: ')) warn(`${what}: ${withoutPrefix(line)}`);
  });
  const hasEnded = await within(LIMIT_MS, once(child, 'close'));
  if (hasEnded && child.exitCode === 0) return printed;

  child.kill('SIGKILL');
  const outcome = hasEnded
    ? `ended with ${child.signalCode ?? `the code ${child.exitCode}`}`
    : `did not end in ${LIMIT_MS / 1000} s`;
  const lines = stripVTControlCharacters(all)
    .split(/\r?\n/)
    .filter((line) => line.trim() && !/^\s+at .*(node:|node_modules)/.test(line));
  const output = lines.slice(-SHOWN_LINES).map((line) => `  ${safeLine(line.replaceAll('\t', '  '), 400)}`);
  throw new TestbedError(
    `${what} ${outcome}.${output.length > 0 ? ` It printed:\n${output.join('\n')}` : ''}`,
  );
}

/** The URL of a test database, with those options of the app's own URL that are about the app and not about its server. */
export function urlForApp(testUrl: string, configured: string | undefined, role?: string): string {
  const url = new URL(testUrl);
  const own = configured && URL.canParse(configured) ? new URL(configured) : undefined;
  const options = [role && `-c role=${role}`, own?.searchParams.get('options')].filter(Boolean).join(' ');
  const added = Object.entries({ options, schema: own?.searchParams.get('schema') }).flatMap(
    ([key, value]) => (value ? `${key}=${encodeURIComponent(value)}` : []),
  );
  url.search = [url.search.slice(1), ...added].filter(Boolean).join('&');
  // The package mariadb takes no other scheme.
  return own?.protocol === 'mariadb:' ? url.href.replace('mysql:', 'mariadb:') : url.href;
}

/** The variables by which a program that is not Node finds the test database. */
export const urlVariables = ({ url, urlVariable }: Configured, testUrl: string): Record<string, string> => ({
  [urlVariable]: urlForApp(testUrl, url),
});
