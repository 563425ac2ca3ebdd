import { posix } from 'node:path';

export const NATURAL = new Intl.Collator('en', { numeric: true });
const VERSIONED = /^([VB])(\d[\d._]*?)(?:__.*)?\.sql$/;
const CALLBACK = /^((?:before|after)[A-Z]\w*?|createSchema)(?:__.*)?\.sql$/;

export const isFlyway = (paths: string[]): boolean =>
  paths.some((path) => /^[VB]\d[\d._]*__/.test(posix.basename(path)));

/** The files in the order in which Flyway migrates an empty database. Their folders play no part. */
export function inFlywayOrder(paths: string[]): string[] {
  const named = paths
    .map((path) => ({ path, name: posix.basename(path) }))
    .toSorted((a, b) => NATURAL.compare(a.name, b.name));
  const versions = named
    .flatMap(({ path, name }) => {
      const [, kind, version] = VERSIONED.exec(name) ?? [];
      return kind ? { path, kind, version: version!.replace(/[._]/g, ' ') } : [];
    })
    .toSorted((a, b) => NATURAL.compare(a.version, b.version) || b.kind.localeCompare(a.kind));
  const baseline = Math.max(
    versions.findLastIndex(({ kind }) => kind === 'B'),
    0,
  );
  const where = (test: (name: string) => boolean): string[] =>
    named.filter(({ name }) => test(name)).map(({ path }) => path);
  const on = (event: string): string[] => where((name) => CALLBACK.exec(name)?.[1] === event);
  const each = (migrations: string[]): string[] =>
    migrations.flatMap((path) => [...on('beforeEachMigrate'), path, ...on('afterEachMigrate')]);
  // Flyway ignores these. They keep their place before or behind the versions.
  const isOther = (name: string): boolean =>
    !VERSIONED.test(name) && !CALLBACK.test(name) && !name.startsWith('R__');
  return [
    ...on('beforeMigrate'),
    ...where((name) => isOther(name) && NATURAL.compare(name, 'V') < 0),
    ...each(versions.slice(baseline).map(({ path }) => path)),
    ...where((name) => isOther(name) && NATURAL.compare(name, 'V') >= 0),
    ...['afterVersioned', 'beforeRepeatables'].flatMap(on),
    ...each(where((name) => name.startsWith('R__'))),
    ...['afterMigrateApplied', 'afterMigrate'].flatMap(on),
  ];
}
