import { announcedIfSlow } from '../../../node/terminal.js';
import type { Location } from '../../../servers/location.js';
import type { Control, Library, Target } from '../../drivers/driver.js';
import { serverFailed } from '../../sql/broken-isolation.js';
import { Catalog } from './catalog.js';
import type { ServerEngine } from './server-engine.js';

/** A schema to be: a key of all that shapes it, and the way to build it in an empty database. */
export interface Template {
  key: string;
  build(target: Target): Promise<void>;
}

const BUILDING = 'building the schema of the test database. Later runs copy it, until the schema changes.';

/** A test database that we made on a server. Each copy that replaces it has a new name, unless it `keepsName`. */
export class OwnDatabase {
  #control: Promise<Control> | undefined;
  #kept: string | undefined;

  private constructor(
    private readonly engine: ServerEngine,
    private readonly library: Library,
    readonly location: Location,
    readonly catalog: Catalog,
    readonly fromTemplate: () => Promise<string>,
    public name: string,
    /** `keepsName`: clients that we cannot move know its name. */
    private readonly options: { keepsName: boolean },
  ) {}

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
      return new OwnDatabase(engine, library, location, catalog, fromTemplate, await fromTemplate(), options);
    } catch (error) {
      const failure = catalog.broken ? serverFailed('make the test database', location.shown, error) : error;
      await catalog.close().catch(() => {});
      throw failure;
    }
  }

  connect(): Promise<Control> {
    return this.engine.connect(this.library, this.location, this.name);
  }

  control(): Promise<Control> {
    return (this.#control ??= this.connect());
  }

  async closeControl(): Promise<void> {
    const control = this.#control;
    this.#control = undefined;
    await control?.then((open) => open.close()).catch(() => {});
  }

  /** The database itself is left as it is, where the app can go on under another name. */
  async setAside(): Promise<string> {
    await this.closeControl();
    return this.options.keepsName ? this.catalog.copy(this.name) : (this.#kept = this.name);
  }

  async replaceWith(next: () => Promise<string>): Promise<void> {
    await this.closeControl();
    const [used, made] = [this.name, await next()];
    // The copy may have been made while the server was still there.
    if (this.catalog.broken) throw new Error('its connection has been lost');
    if (this.options.keepsName) await this.catalog.replace(used, made);
    else this.name = made;
    const waste = this.options.keepsName ? made : used;
    if (waste !== this.#kept) this.catalog.drop(waste);
  }

  async close(): Promise<void> {
    await this.closeControl();
    await this.catalog.close();
  }
}
