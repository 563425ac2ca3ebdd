import { createHash, randomBytes } from 'node:crypto';
import { codeOf, messageOf, TestbedError } from '../../../core/errors.js';
import { oneAtATime } from '../../../node/one-at-a-time.js';
import type { Location } from '../../../servers/location.js';
import type { Control, Library } from '../../drivers/driver.js';
import { Dropper } from './dropper.js';
import type { Admin, ServerEngine } from './server-engine.js';

const RUN_DATABASE = /^(testbed_[\da-f]{12})_\d+$/;
const TEMPLATE = /^testbed_template_[\da-f]{24}$/;
const TEMPLATE_LIFE_MS = 14 * 24 * 3600 * 1000;
const NOT_ALLOWED = ['42501', 'ER_DBACCESS_DENIED_ERROR', 'ER_ACCESS_DENIED_ERROR'];

/**
 * Our databases on one server. One is ours only if it has both our kind of name and the engine's mark.
 * A run holds a lock named after it, which the server releases however the run ends.
 */
export class Catalog {
  readonly #run = `testbed_${randomBytes(6).toString('hex')}`;
  readonly #own = new Set<string>();
  #made = 0;
  readonly #inTurn = oneAtATime();

  private constructor(
    private readonly control: Control,
    private readonly admin: Admin,
    private readonly location: Location,
    private readonly dropper: Dropper,
  ) {}

  static async open(engine: ServerEngine, library: Library, location: Location): Promise<Catalog> {
    if (location.family !== engine.family) {
      throw new TestbedError(
        `the app uses ${engine.label}, and ${location.shown} is another kind of server. ` +
          `Point databaseServer or TESTBED_DATABASE_URL at a ${engine.label} server.`,
      );
    }
    const control = await engine.connect(library, location).catch((error: unknown) => {
      throw new TestbedError(
        `cannot connect to the database server at ${location.shown}: ${messageOf(error)}\n` +
          `Start it, or correct databaseServer or TESTBED_DATABASE_URL.`,
      );
    });
    const catalog = new Catalog(
      control,
      engine.admin(control),
      location,
      new Dropper(engine, library, location),
    );
    await catalog.admin.lock(catalog.#run);
    return catalog;
  }

  get broken(): boolean {
    return this.control.broken;
  }

  /** Drops what dead runs left, and templates that are half-built or old. Gives the names. */
  async sweep(templateLifeMs = TEMPLATE_LIFE_MS): Promise<string[]> {
    const isWaste = ({ name, builtAt }: { name: string; builtAt?: number }): boolean =>
      RUN_DATABASE.test(name) || (TEMPLATE.test(name) && !(Date.now() - (builtAt ?? NaN) < templateLifeMs));
    const dropped: string[] = [];
    for (const { name } of (await this.admin.list()).filter(isWaste)) {
      const lock = RUN_DATABASE.exec(name)?.[1] ?? name;
      if (!(await this.admin.tryLock(lock))) continue;
      try {
        // Its builder may have finished since the first look.
        if (!(await this.admin.list()).some((each) => each.name === name && isWaste(each))) continue;
        await this.admin.drop(name);
        dropped.push(name);
      } catch {
        // Another account's leftover is that account's to sweep.
      } finally {
        await this.admin.unlock(lock);
      }
    }
    return dropped;
  }

  /** A new database with the schema of `key`. `build` runs only if no run has left a template of it. */
  fromTemplate(key: string, build: (database: string) => Promise<void>): Promise<string> {
    return this.#inTurn(async () => {
      const hash = createHash('sha256').update(`${key} ${await this.admin.identity()}`);
      const template = `testbed_template_${hash.digest('hex').slice(0, 24)}`;
      await this.admin.lock(template);
      try {
        const found = (await this.admin.list()).find(({ name }) => name === template);
        if (found?.builtAt === undefined) {
          if (found) await this.admin.drop(template);
          await this.#create(template);
          await build(template).catch(async (error: unknown) => {
            // If the server is gone, the build's own error says more.
            if (!this.broken) await this.admin.drop(template);
            throw error;
          });
          await this.admin.markBuilt(template);
        }
        return await this.#copy(template);
      } finally {
        if (!this.broken) await this.admin.unlock(template);
      }
    });
  }

  copy(from: string): Promise<string> {
    return this.#inTurn(() => this.#copy(from));
  }

  async #copy(from: string): Promise<string> {
    const name = `${this.#run}_${++this.#made}`;
    this.#own.add(name);
    await this.#create(name, from);
    return name;
  }

  async #create(name: string, from?: string): Promise<void> {
    try {
      await this.admin.create(name, from);
    } catch (cause) {
      if (!NOT_ALLOWED.includes(String(codeOf(cause)))) throw cause;
      throw new TestbedError(
        `the account at ${this.location.shown} may not create databases: ${messageOf(cause)}\n` +
          `Give it CREATEDB on PostgreSQL, or ALL ON \`testbed\\_%\`.* on MySQL, or use DatabaseServer.inPlace().`,
      );
    }
  }

  /** Makes `name` a copy of `from`, under the same name. Its connections are ended. */
  replace(name: string, from: string): Promise<void> {
    return this.#inTurn(async () => {
      await this.admin.drop(name);
      await this.#create(name, from);
    });
  }

  /** In the background. One that fails is tried again at the close. */
  drop(name: string): void {
    this.dropper.drop(name, () => this.#own.delete(name));
  }

  kill(id: number): Promise<void> {
    return this.#inTurn(() => this.admin.kill(id));
  }

  close(): Promise<void> {
    return this.#inTurn(async () => {
      try {
        await this.dropper.close();
        for (const name of this.#own) await this.admin.drop(name);
      } catch (error) {
        if (!this.broken) throw error;
      } finally {
        await this.control.close();
      }
    });
  }
}
