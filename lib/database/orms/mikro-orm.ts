import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, TestbedError } from '../../core/errors.js';
import { watchMikroOrm, type MikroOrm } from '../../internals/mikro-orm.js';
import { filesIn } from '../../project/source-files.js';
import { hashOfFile, keyOf, type Blueprint, type SchemaSource } from './blueprint.js';

async function blueprintOf(orm: MikroOrm): Promise<Blueprint> {
  const { family, platform, listed, folders } = orm;
  if (!family)
    throw new TestbedError(`cannot isolate MikroORM's ${platform}. The drivers are: postgresql, mysql.`);
  const migrationsIn = (folder: string): string[] =>
    existsSync(folder) ? filesIn(folder).filter((name) => /(?<!\.d)\.[cm]?[jt]s$/.test(name)) : [];
  const folder = folders.find((each) => migrationsIn(each).length > 0);
  const files = folder ? migrationsIn(folder).map((name) => [name, hashOfFile(join(folder, name))]) : [];
  const migrates = listed.length + files.length > 0;
  return {
    family,
    key: keyOf('mikro-orm', orm.settings, listed, files, migrates || (await orm.schemaSql())),
    // It is the app's own ORM that builds, with the address that the app has given it.
    otherAddresses: 'are moved',
    async build() {
      try {
        await orm.build(migrates ? { folder } : undefined);
      } catch (cause) {
        if (cause instanceof TestbedError) throw cause;
        throw new TestbedError(`the schema could not be built: ${messageOf(cause)}`, { cause });
      }
    },
  };
}

export const mikroOrmSchema: SchemaSource = {
  shown: 'DatabaseSchema.mikroOrm()',
  watch: (found) => watchMikroOrm(async (orm) => found(orm.database, await blueprintOf(orm))),
};
