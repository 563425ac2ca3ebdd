import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { DataSourceOptions } from '../../orms/typeorm/types.js';
import type { Engine } from '../engine.js';
import { inFile, inMemory } from './media.js';
import { SqliteStore } from './sqlite-store.js';
import { templateImage } from './template.js';

function configuredFile(options: DataSourceOptions): string | undefined {
  const { database, location } = options as { database?: unknown; location?: string };
  const path = options.type === 'sqljs' ? location : database;
  return typeof path === 'string' && path && path !== ':memory:' ? resolve(path) : undefined;
}

/** Gives each test database a private image. Going back to the baseline is loading that image again. */
export const sqlite: Engine = {
  system: 'sqlite',
  syntax: 'standard',
  // sql.js loads its file into memory, so two data sources never share it.
  addressOf: (options) => (options.type === 'sqljs' ? undefined : configuredFile(options)),
  async open({ probe, plan, undoes, locate }) {
    const { options } = probe;
    if (!locate && !undoes)
      return new SqliteStore({ ...inMemory(), redirect: (own) => own, save() {} }, true);
    const medium = options.type === 'sqljs' ? inMemory() : inFile();
    try {
      if (locate) {
        medium.load(await templateImage(plan, medium));
      } else {
        // A rollback in place is a copy that is thrown away.
        const file = configuredFile(options);
        const given = (options as { database?: unknown }).database;
        if (file && existsSync(file)) medium.loadFile(file);
        else if (ArrayBuffer.isView(given)) medium.load(given as Uint8Array);
      }
      return new SqliteStore(medium, !locate);
    } catch (error) {
      medium.remove();
      throw error;
    }
  },
};
