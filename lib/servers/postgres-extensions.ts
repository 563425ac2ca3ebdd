import { existsSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { messageOf, TestbedError, withoutPrefix } from '../core/errors.js';
import { readJson } from '../project/read-json.js';
import { serverCacheFolder } from './cache-folder.js';
import { OTHER_CHOICES } from './server-kind.js';

/** The types, functions, operator classes and access methods by which an extension's absence shows. */
const OBJECTS: Record<string, string> = {
  vector: 'vector halfvec sparsevec hnsw ivfflat',
  postgis: 'geometry geography',
  pg_trgm: 'gin_trgm_ops gist_trgm_ops similarity word_similarity',
  'uuid-ossp': 'uuid_generate_v1 uuid_generate_v1mc uuid_generate_v4 uuid_generate_v5 uuid_nil',
  pgcrypto: 'crypt digest gen_random_bytes gen_salt hmac pgp_sym_encrypt',
  earthdistance: 'll_to_earth',
  citext: 'citext',
  cube: 'cube',
  hstore: 'hstore',
  ltree: 'ltree',
  moddatetime: 'moddatetime',
  unaccent: 'unaccent',
};
/** The others come with every server. */
const SEPARATE = ['vector', 'postgis'];

/** Whether a text names something that is known to come with this extension. */
export const usesExtension = (text: string, name: string): boolean =>
  Object.hasOwn(OBJECTS, name) &&
  new RegExp(`\\b(${OBJECTS[name]?.replaceAll(' ', '|')})\\b`, 'i').test(text);

/** The extension that has what an error says does not exist. */
function extensionBehind(error: unknown): string | undefined {
  const message = messageOf(error);
  const method = /has no default operator class for access method "(gin|gist)"/.exec(message)?.[1];
  const name = /(?:type|function|class|method|dictionary) "?(?:\w+\.)?(\w+)(?:"|\(.*?\)) does not exist/.exec(
    message,
  )?.[1];
  if (method) return `btree_${method}`;
  return Object.entries(OBJECTS).find(([, objects]) => objects.split(' ').includes(name ?? ''))?.[0];
}

/** The extension whose absence from the server a failed build shows. TypeORM hides that error, and fails at the type. */
export function missingExtension(error: unknown): string | undefined {
  const [, named, inFile] =
    /extension "([\w-]+)" is not available|extension control file "[^"]*?([\w-]+)\.control"/.exec(
      messageOf(error),
    ) ?? [];
  return named ?? inFile ?? SEPARATE.find((name) => name === extensionBehind(error));
}

/** For a schema that uses an extension, and leaves it to somebody else to create it. */
export function withExtensionAdvice(error: unknown, created: readonly string[]): unknown {
  const name = extensionBehind(error);
  if (!name || created.includes(name)) return error;
  const names = [...created, name].map((each) => `'${each}'`).join(', ');
  return new TestbedError(
    `the schema uses the PostgreSQL extension "${name}", and does not create it.\n` +
      `If production gets it from somewhere else, such as an init script, add this to the class:\n` +
      `  override databaseExtensions = [${names}];\nThe error was: ${withoutPrefix(error)}`,
    { cause: error },
  );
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
      `The error was: ${withoutPrefix(cause)}`,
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
