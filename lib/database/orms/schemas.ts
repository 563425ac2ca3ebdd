import { until } from '../../node/real-time.js';
import { TestbedError } from '../../core/errors.js';
import type { Boot } from '../../core/feature.js';
import { Trace } from '../../node/trace.js';
import { addressInUrl, showAddress } from '../sql/address.js';
import type { DatabaseMapping } from '../test-databases/database-mapping.js';
import type { Databases } from '../test-databases/databases.js';
import type { Address, Family, Library } from '../drivers/driver.js';
import { isInstalled } from '../drivers/drivers.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import type { NamedSchemas } from '../routing/router.js';
import { schemaFor } from '../routing/rule.js';
import { libraries } from '../routing/clients.js';
import type { Blueprint, Configured, SchemaSource } from './blueprint.js';
import type { DatabaseSchema } from './database-schema.js';
import { EMPTY_PLAN } from '../engines/schema-plan.js';
import { urlForApp } from './run-command.js';
import type { SeedCommand } from './seed-command.js';

interface Slot {
  /** The configured database's name, where the class has given one. */
  database?: string;
  /** Its server, where the class has given `host:port/name`. */
  server?: Address;
  source: SchemaSource | undefined;
  blueprint?: Blueprint;
  mapping?: DatabaseMapping;
  address?: Address;
}

export interface Variables {
  urlVariable: string | undefined;
  /** A variable as the app would see it, from the process or else from `.env`. */
  variable(name: string): string | undefined;
  /** Sets a variable for as long as the suite's other variables are set. */
  setVariable(name: string, value: string): void;
}

export function configuredBy({ urlVariable = 'DATABASE_URL', variable }: Variables): Configured {
  return { urlVariable, variable, url: variable(urlVariable) };
}

const ORM_LIMIT_MS = 10_000;

/** Where only a data source has the schema, the URL has to be known before it. */
const LATER: SchemaSource = { shown: 'the data source', read: () => EMPTY_PLAN };

/** Matches the schemas that the class names with the databases that the app's clients ask for. */
export class Schemas implements NamedSchemas {
  readonly #slots: Slot[];
  #started = false;

  constructor(
    schema: DatabaseSchema | undefined,
    private readonly databases: Databases,
    private readonly variables: Variables,
    private readonly seed: SeedCommand | undefined,
  ) {
    this.#slots = (schema?.parts ?? [{ source: LATER }]).map((part: Slot) => {
      const server = /^.+:\d+\/./.test(part.database ?? '')
        ? addressInUrl(`postgres://${part.database}`)
        : undefined;
      return { ...part, server, database: server?.database ?? part.database };
    });
  }

  get #configured(): Address | undefined {
    return addressInUrl(this.databases.configuredUrl);
  }

  get facts(): NamedSchemas['facts'] {
    return this.#slots.map(({ database, server, address, source }) => ({
      name: database,
      server,
      isTaken: !!address,
      isLeftAlone: !source,
    }));
  }

  async beforeBoot(boot: Boot): Promise<void> {
    const { variables, databases } = this;
    if (this.#started) return;
    this.#started = true;
    for (const slot of this.#slots) {
      const { source } = slot;
      // In place, the schema is there already.
      const configured = configuredBy(variables);
      slot.blueprint = databases.locate ? source?.read?.(configured) : EMPTY_PLAN;
      if (slot.blueprint && databases.locate && this.#slots.length === 1 && source !== LATER) {
        if (!variables.urlVariable) databases.configuredUrl = slot.blueprint.url ?? databases.configuredUrl;
        slot.blueprint = this.seed?.addTo(slot.blueprint, configured) ?? slot.blueprint;
      }
      const found = async (database: string, blueprint: Blueprint): Promise<unknown> => {
        if (slot.blueprint || (slot.database ?? database) !== database) return;
        slot.blueprint = blueprint;
        const mapping = this.#open(slot, libraries.first(blueprint.family!, `build ${source!.shown}`));
        mapping.names.add(database);
        await mapping.opening.catch((error: unknown) => boot.fail(error));
        return mapping.opening;
      };
      if (!slot.blueprint && source?.watch) boot.undo.push(await source.watch(found));
      // The server starts while the app is imported.
      const library = databases.locate && libraries.find(slot.blueprint?.family);
      if (library) this.#open(slot, library);
    }
    if (variables.urlVariable && databases.locate) await this.#giveUrl(variables.urlVariable);
  }

  #open(slot: Slot, library: Library): DatabaseMapping {
    if (slot.mapping) return slot.mapping;
    const name = slot.database ?? slot.address?.database ?? 'default';
    slot.mapping = this.databases.addMapping(library, name, slot.blueprint!);
    slot.mapping.likelyUser = this.#configured?.user;
    for (const known of [slot.database, this.#configured?.database])
      if (known && (slot.database ?? known) === known) slot.mapping.names.add(known);
    return slot.mapping;
  }

  #likelyFamily({ blueprint }: Slot): Family | undefined {
    const installed = (['postgres', 'mysql'] as const).filter((family) => isInstalled(family));
    return (
      blueprint?.family ?? this.#configured?.family ?? (installed.length === 1 ? installed[0] : undefined)
    );
  }

  async #giveUrl(variable: string): Promise<void> {
    const configured = this.#configured;
    const slot = this.#slots.find(
      ({ database, source }) => source && (database ?? configured?.database) === configured?.database,
    );
    const family = slot?.blueprint && (this.#likelyFamily(slot) ?? this.databases.settings.server.family?.());
    if (!slot || !family) {
      throw new TestbedError(
        `cannot tell which database ${variable} is for, before the app is imported.\n` +
          (slot && !slot.blueprint
            ? `${slot.source!.shown} is known only in the boot, and needs no databaseUrlVariable: remove that.`
            : `Give it the app's usual value in .env.test or in configureEnvironment, such as postgres://localhost/app. It is not contacted.`),
      );
    }
    const mapping = this.#open(slot, libraries.first(family, 'make the test database'));
    if (configured) this.databases.addAddress(mapping, (slot.address = configured));
    const { location, database, role } = (await mapping.opening).physical.own!.limited;
    this.variables.setVariable(
      variable,
      urlForApp(location.urlOf(database), this.databases.configuredUrl, role),
    );
  }

  /** A data source has a schema of its own, so it takes one of these only by its name. */
  forDataSource(address: Address, library: Library): Promise<DatabaseMapping> | undefined {
    const at = schemaFor(address, this.facts);
    const slot = this.#slots[at];
    const isConfigured = this.#configured?.database === address.database;
    const isMeant = slot?.source && (slot.database !== undefined || (!slot.address && isConfigured));
    return isMeant ? this.assign(at, library, address) : undefined;
  }

  mappingAt(at: number): DatabaseMapping | undefined {
    return this.#slots[at]?.mapping;
  }

  assign(at: number, library: Library, address: Address): Promise<DatabaseMapping> {
    const { databases } = this;
    const slot = this.#slots[at]!;
    const family = slot.mapping?.library.family ?? slot.blueprint?.family;
    if (family && family !== address.family) {
      const [wanted, got] = [family, address.family].map((each) => SERVER_ENGINES[each].label);
      throw databases.testbed.refuse(
        new TestbedError(
          `${slot.source!.shown} is for ${wanted}, and the client at ${new Trace().line} is for ${got}.\nCorrect databaseSchema, or name each database with DatabaseSchema.byDatabase().`,
        ),
      );
    }
    const bind = (): DatabaseMapping => {
      slot.address ??= address;
      const mapping = this.#open(slot, library);
      databases.addAddress(mapping, address);
      return mapping;
    };
    if (slot.blueprint) return Promise.resolve(bind());
    return until(ORM_LIMIT_MS, () => !!slot.blueprint).then((found) =>
      found ? bind() : Promise.reject(databases.testbed.refuse(this.#noOrm(slot))),
    );
  }

  ambiguous(address: Address, line: string): TestbedError {
    const known = this.#slots.map((slot) => slot.database ?? slot.address?.database);
    const lines = [...new Set([...known, address.database])].map(
      (name, at) => `    ${JSON.stringify(name)}: ${this.#slots[at]?.source?.shown ?? 'null'},`,
    );
    const others = this.#slots.flatMap((slot) =>
      slot.address ? showAddress(slot.address) : (slot.database ?? []),
    );
    return new TestbedError(
      `cannot tell which schema is for ${showAddress(address)}, which the client at ${line} uses beside ${others.join(', ')}.\n` +
        `Name each database. null lets the app reach one as it is:\n  override databaseSchema = DatabaseSchema.byDatabase({\n${lines.join('\n')}\n  });`,
    );
  }

  #noOrm({ source }: Slot): TestbedError {
    return new TestbedError(
      `${source!.shown} found no such ORM: the app has not called MikroORM.init() before it connected or finished its boot.`,
    );
  }

  /** A client may connect only when a test first needs it. The database should be there by then. */
  async openAll(): Promise<void> {
    for (const slot of this.#slots.filter(
      ({ source, mapping }) => source && !mapping && this.databases.locate,
    )) {
      if (!slot.blueprint) throw this.#noOrm(slot);
      const library = libraries.find(this.#likelyFamily(slot));
      if (library) this.#open(slot, library);
    }
  }
}
