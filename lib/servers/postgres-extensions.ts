import { existsSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { messageOf, TestbedError } from '../core/errors.js';
import { readJson } from '../project/read-json.js';
import { serverCacheFolder } from './cache-folder.js';
import { OTHER_CHOICES } from './server-kind.js';

const BY_TYPE: Record<string, string> = {
  vector: 'vector',
  halfvec: 'vector',
  sparsevec: 'vector',
  geometry: 'postgis',
  geography: 'postgis',
};

/** The extension whose absence from the server a failed build shows. TypeORM hides that error, and fails at the type. */
export function missingExtension(error: unknown): string | undefined {
  const message = messageOf(error);
  const [, named, inFile] =
    /extension "([\w-]+)" is not available|extension control file "[^"]*?([\w-]+)\.control"/.exec(message) ??
    [];
  return named ?? inFile ?? BY_TYPE[/type "(?:\w+\.)?(\w+)" does not exist/.exec(message)?.[1] ?? ''];
}

export function hasExtension(program: string, name: string): boolean {
  const home = dirname(dirname(program));
  const version = /\d+/.exec(basename(home))?.[0];
  const shares = [
    'share',
    'share/postgresql',
    'share/pgsql',
    `share/postgresql@${version}`,
    `../../../share/postgresql/${version}`,
    `../../../share/postgresql@${version}`,
  ];
  return shares.some((share) => existsSync(join(home, share, 'extension', `${name}.control`)));
}

export function lacksExtension(name: string, server: string, cause: unknown): TestbedError {
  const packaged = name === 'vector' ? 'pgvector' : name;
  return new TestbedError(
    `the schema needs the PostgreSQL extension "${name}", which ${server} does not have. Do one of these:\n` +
      `  - install PostgreSQL with ${packaged} on this machine, from apt, Homebrew or conda-forge: the embedded server is then that one\n${OTHER_CHOICES}\n` +
      `The error was: ${messageOf(cause).replace('nest-testbed: ', '')}`,
    { cause },
  );
}

const notesPath = (): string => join(serverCacheFolder(), 'extensions.json');

/** What the builds of a schema have been found to need, so that the next run starts the right server at once. */
export const notedExtensions = (schemaKey: string): string[] =>
  readJson<Record<string, string[]>>(notesPath())?.[schemaKey] ?? [];

export function noteExtensions(schemaKey: string, names: string[]): void {
  writeFileSync(notesPath(), JSON.stringify({ ...readJson<object>(notesPath()), [schemaKey]: names }));
}
