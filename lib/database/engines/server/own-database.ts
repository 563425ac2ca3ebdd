import { announcedIfSlow } from '../../../node/terminal.js';
import type { Location } from '../../../servers/location.js';
import type { Control, Library, Target } from '../../drivers/driver.js';
import { serverFailed } from '../../sql/broken-isolation.js';
import { Catalog } from './catalog.js';
import type { ServerEngine, Workplace } from './server-engine.js';

/** A schema to be: a key of all that shapes it, and the way to build it in an empty database. */
export interface Template {
  key: string;
  build(target: Target): Promise<void>;
}

const BUILDING = 'building the schema of the test database. Later runs copy it, until the schema changes.';

/** A test database that we made on a server. Each copy that replaces it has a new name, unless it `keepsName`. */
export class OwnDatabase implements Workplace {
  /** Where connections go with all of the account's rights, which `seed()` keeps. */
  full: Target;
  /** The same with the role of the app and of tests. Connections compare targets by identity. */
  limited: Target;
  /** Those who `leave` before it is copied or replaced, and `arrive` afterwards, perhaps at a new name. */
  readonly users = new Set<{ leave?(): void; arrive(): unknown }>();
  #control: Promise<Control> | undefined;
  #kept: string | undefined;

  private constructor(
    private readonly engine: ServerEngine,
    private readonly library: Library,
    readonly catalog: Catalog,
    private readonly fromTemplate: () => Promise<string>,
    first: Target,
    /** `keepsName`: clients that we cannot move know its name. */
    private readonly options: { keepsName: boolean },
  ) {
    this.full = this.limited = first;
  }

  static async open(
    engine: ServerEngine,
    library: Library,
    location: Location,
    template: Template,
    options: { keepsName: boolean },
  ): Promise<OwnDatabase> {
    const catalog = await Catalog.open(engine, library, location);
    const fromTemplate = (): Promise<string> =>
      catalog.fromTemplate(template.key, (database) =>
        announcedIfSlow(BUILDING, template.build({ location, database })),
      );
    try {
      await catalog.sweep();
      const first = { location, database: await fromTemplate() };
      return new OwnDatabase(engine, library, catalog, fromTemplate, first, options);
    } catch (error) {
      const failure = catalog.broken ? serverFailed('make the test database', location.shown, error) : error;
      await catalog.close().catch(() => {});
      throw failure;
    }
  }

  actAs(role: string | undefined): void {
    if (role !== this.limited.role) this.limited = role ? { ...this.full, role } : this.full;
  }

  connect(): Promise<Control> {
    return this.engine.connect(this.library, this.full.location, this.full.database);
  }

  control(): Promise<Control> {
    return (this.#control ??= this.connect());
  }

  async #leave(): Promise<void> {
    for (const user of this.users) user.leave?.();
    const control = this.#control;
    this.#control = undefined;
    await control?.then((open) => open.close()).catch(() => {});
  }

  #arrive(): Promise<unknown> {
    return Promise.all([...this.users].map((user) => user.arrive()));
  }

  async keepCopy(): Promise<string> {
    if (!this.engine.copiesAlone) return this.catalog.copy(this.full.database);
    await this.#leave();
    return this.catalog.copy(this.full.database).finally(() => this.#arrive());
  }

  /** Gives the name of a database that has what is committed now, and that the next `moveTo` keeps. */
  async setAside(): Promise<string> {
    await this.#leave();
    const { database } = this.full;
    return this.options.keepsName ? this.catalog.copy(database) : (this.#kept = database);
  }

  /** Closes every connection of the app, which then goes on with the database that `next` makes. */
  async moveTo(next: () => Promise<string>): Promise<void> {
    await this.#leave();
    const [used, made] = [this.full.database, await next()];
    // The copy may have been made while the server was still there.
    if (this.catalog.broken) throw new Error('its connection has been lost');
    const { role } = this.limited;
    if (this.options.keepsName) await this.catalog.replace(used, made);
    else this.full = this.limited = { ...this.full, database: made };
    this.actAs(role);
    const waste = this.options.keepsName ? made : used;
    if (waste !== this.#kept) this.catalog.drop(waste);
    await this.#arrive();
  }

  rebuild(from?: string): Promise<void> {
    return this.moveTo(() => (from ? this.catalog.copy(from) : this.fromTemplate()));
  }

  async close(): Promise<void> {
    await this.#leave();
    await this.catalog.close();
  }
}
