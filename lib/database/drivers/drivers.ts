import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { libraryFolder } from '../../node/call-sites.js';
import { TestbedError } from '../../core/errors.js';
import { installLine } from '../../project/package-manager.js';
import { seesLoads, whenLoaded } from '../../internals/node-require.js';
import { foldersUpFrom } from '../../project/installed.js';
import type { Routing, Driver, Family, Library } from './driver.js';
import { mysql2 } from './mysql2/mysql2.js';
import { pg } from './pg/pg.js';

export const DRIVERS: Record<Family, Driver> = { postgres: pg, mysql: mysql2 };

const DRIVER_FILE =
  /node_modules[\\/](pg|mysql2)[\\/](?:(?<=pg.)lib[\\/]index|(?<=mysql2.)(?:index|promise))\.js$/;
const FAMILIES = Object.keys(DRIVERS) as Family[];

const list = (folder: string): string[] => (existsSync(folder) ? readdirSync(folder) : []);

const modulesFoldersAbove = (folder: string): string[] =>
  foldersUpFrom(folder)
    .map((each) => join(each, 'node_modules'))
    .filter(existsSync);

/** Where a package may be: the project's own copy first, then those that other packages have brought. */
function placesOfPackages(): string[] {
  const tops = [...new Set([process.cwd(), libraryFolder].flatMap(modulesFoldersAbove))];
  const nested = tops.flatMap((top) =>
    list(top)
      .flatMap((name) => {
        if (name === '.pnpm')
          return list(join(top, name))
            .filter((each) => /^(pg|mysql2)@/.test(each))
            .map((each) => join(top, name, each));
        return name.startsWith('@')
          ? list(join(top, name)).map((each) => join(top, name, each))
          : join(top, name);
      })
      .map((folder) => join(folder, 'node_modules'))
      .filter(existsSync),
  );
  return [...tops, ...nested];
}

const OTHER_CLIENTS: Record<Family, string> = { postgres: 'postgres', mysql: 'mariadb' };

/** Whether the project has any client for this kind of server. */
export function isInstalled(family: Family): boolean {
  const names = [DRIVERS[family].packageName, OTHER_CLIENTS[family]];
  return modulesFoldersAbove(process.cwd()).some((top) => names.some((name) => existsSync(join(top, name))));
}

/** The installed copies of `pg` and `mysql2`, each patched once. */
export class Libraries {
  readonly #patched = new WeakMap<object, Library>();
  #isWatching = false;

  constructor(private readonly routing: Routing) {}

  /** For a copy that somebody has loaded. */
  of(family: Family, module: { Connection?: object }): Library {
    // The same for an ES module's namespace as for the package's exports.
    const key = module.Connection ?? module;
    if (!this.#patched.has(key)) this.#patched.set(key, DRIVERS[family].install(module, this.routing));
    return this.#patched.get(key)!;
  }

  /** Patches each copy as it is loaded. Under Jest that cannot be seen, so all that can be found are loaded now. */
  watch(): void {
    if (this.#isWatching) return;
    this.#isWatching = true;
    if (seesLoads())
      return whenLoaded(DRIVER_FILE, (file, [, name]) =>
        this.of(name === 'pg' ? 'postgres' : 'mysql', createRequire(file)('./index.js')),
      );
    const places = placesOfPackages();
    for (const family of FAMILIES) for (const place of places) this.#loadFrom(place, family);
  }

  #loadFrom(place: string, family: Family): Library | undefined {
    const manifest = join(place, DRIVERS[family].packageName, 'package.json');
    return existsSync(manifest) ? this.of(family, createRequire(realpathSync(manifest))('./')) : undefined;
  }

  /** The project's own copy, if it has one. */
  find(family: Family | undefined): Library | undefined {
    if (!family) return undefined;
    const has = (place: string): boolean =>
      existsSync(join(place, DRIVERS[family].packageName, 'package.json'));
    const place =
      [process.cwd(), libraryFolder].flatMap(modulesFoldersAbove).find(has) ?? placesOfPackages().find(has);
    return place === undefined ? undefined : this.#loadFrom(place, family);
  }

  /** The same, where it is needed. `purpose` completes "cannot". */
  first(family: Family, purpose: string): Library {
    const library = this.find(family);
    if (library) return library;
    const { packageName } = DRIVERS[family];
    throw new TestbedError(
      `cannot ${purpose}: ${packageName} is not installed.\nRun: ${installLine(packageName)}`,
    );
  }
}
