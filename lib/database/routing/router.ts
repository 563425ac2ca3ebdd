import { TestbedError, warn } from '../../core/errors.js';
import { runningTestbeds, origin } from '../../core/origin.js';
import type { RunningTestbed } from '../../core/test-scope.js';
import { Trace } from '../../node/trace.js';
import { accessOf } from '../../fence/access.js';
import type { Refusal } from '../../fence/attempt.js';
import { hooks } from '../../fence/hooks.js';
import { failFile } from '../../fence/suite-rule.js';
import type { Address, Client, Library } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { EMPTY_PLAN } from '../engines/schema-plan.js';
import { addressInUrl, mayBeSameServer } from '../sql/address.js';
import { statementOf } from '../sql/statement.js';
import type { DatabaseMapping } from '../test-databases/database-mapping.js';
import type { Databases } from '../test-databases/databases.js';
import type { Building, Destination } from '../test-databases/destination.js';
import type { Route } from './channel.js';
import type { EarlyClients } from './early-clients.js';
import type { OtherDatabases } from './other-databases.js';
import * as refusals from './refusals.js';
import { destinationOf, type Decision, type Facts, type Request } from './rule.js';

/** What the app's TypeORM has shown so far. */
export interface OrmEvidence {
  readonly isInstalled: boolean;
  /** The app has a data source, or is about to have one. */
  readonly isUsed: boolean;
  /** The boot has yet to say where one of its data sources connects. */
  readonly isPending: boolean;
  /** The addresses in options that the app has written out and not yet used. */
  readonly expected: Address[];
  /** Data sources that connect later. `open` makes the test database, should another client come first. */
  readonly connectingLater: ReadonlyArray<{ addresses: Address[]; open(): Promise<unknown> }>;
}

/** The schemas that the class names. */
export interface NamedSchemas {
  readonly facts: NonNullable<Facts['schemas']>;
  mappingAt(at: number): DatabaseMapping | undefined;
  assign(at: number, library: Library, address: Address): Promise<DatabaseMapping>;
  ambiguous(address: Address, line: string): Error;
}

interface RouterParts {
  databases: Databases;
  early: EarlyClients;
  others: OtherDatabases;
  orm: OrmEvidence;
  schemas: NamedSchemas | undefined;
  /** Where the app's variables say that its database is. */
  configuredUrl(): string | undefined;
}

export const buildingNow = (): Building | undefined => origin.getStore()?.building as Building | undefined;

/** Gathers the facts of one testbed for the rule, and carries its decisions out. */
export class Router {
  /** The classes of the app's providers. */
  readonly providerNames = new Set<string | null>();
  readonly testbed: RunningTestbed;
  readonly databases: Databases;
  readonly early: EarlyClients;
  readonly schemas: NamedSchemas | undefined;
  readonly #orm: OrmEvidence;
  readonly #others: OtherDatabases;
  readonly #configuredUrl: () => string | undefined;
  /** Taken for the app's before a data source has said so. */
  readonly #presumed: Array<{ mapping: DatabaseMapping; line: string }> = [];

  constructor(parts: RouterParts) {
    this.testbed = parts.databases.testbed;
    this.databases = parts.databases;
    this.early = parts.early;
    this.schemas = parts.schemas;
    this.#orm = parts.orm;
    this.#others = parts.others;
    this.#configuredUrl = parts.configuredUrl;
  }

  get dataSource(): Facts['dataSource'] {
    return this.early.booting && this.#orm.isInstalled
      ? this.#orm.isPending
        ? 'pending'
        : 'possible'
      : undefined;
  }

  get facts(): Facts {
    const [databases, orm] = [this.databases, this.#orm];
    return {
      databases: [
        ...databases.mappings.map(({ addresses, testAddress }) => ({ addresses, test: testAddress })),
        ...orm.connectingLater.map(({ addresses }) => ({ addresses })),
        { addresses: databases.forbidden, forbidden: true },
      ],
      schemas: this.schemas?.facts,
      likely: [...orm.expected, addressInUrl(this.#configuredUrl()) ?? []].flat(),
      allowed: accessOf(this.testbed).allowed,
      others: this.#others.settled,
      building: buildingNow(),
      inPlace: !databases.locate,
      hasUrlVariable: !!databases.settings.urlVariable,
      dataSource: origin.getStore()?.internal ? undefined : this.dataSource,
      needsSchema: !!databases.settings.strategy.builtIn && !orm.isUsed,
    };
  }

  refusal(error: Error, { caller }: Pick<Request, 'caller'>): Refusal {
    return { error, report: () => (caller === 'outsider' ? failFile(error) : this.testbed.refuse(error)) };
  }

  #refuse(error: Error, request: Request): never {
    // A build fails by the error itself.
    if (!buildingNow()) this.refusal(error, request).report();
    throw error;
  }

  /** Undefined lets the client connect by itself. Throws to refuse it. */
  carryOut(
    decision: Decision,
    request: Request,
    client: Pick<Client, 'address' | 'library'>,
    trace = new Trace(),
  ): Route | undefined {
    const { databases } = this;
    const { address, library } = client;
    const opening = (mapping: Promise<DatabaseMapping>): Route => ({
      later: mapping.then((made) => made.opening),
      waits: false,
    });
    switch (decision.to) {
      case 'the build':
        return buildingNow()!.destination;
      case 'test database': {
        const mapping = databases.mappings[decision.at];
        const later = this.#orm.connectingLater[decision.at - databases.mappings.length];
        if (!mapping) return opening(later!.open().then(() => databases.find(later!.addresses[0]!)!));
        databases.addAddress(mapping, address);
        return mapping.opened ?? opening(Promise.resolve(mapping));
      }
      case 'schema':
        return opening(this.schemas!.assign(decision.at, library, address));
      case 'new test database': {
        const mapping = databases.addMapping(library, address.database ?? 'default', EMPTY_PLAN);
        databases.addAddress(mapping, address);
        this.#presumed.push({ mapping, line: trace.line });
        return opening(Promise.resolve(mapping));
      }
      case 'wait':
        return { later: this.#afterWaiting(request, client as Client, trace), waits: true };
      case 'held back':
        warn(refusals.heldBack(address, trace.line));
        return { later: this.#others.holdBack(client as Client, trace.line), waits: true };
      case 'refused':
        return this.#refuse(
          decision.because === 'which schema'
            ? this.schemas!.ambiguous(address, trace.line)
            : refusals.refusalOf(decision.because, request, trace.line),
          request,
        );
      default:
        if (request.caller === 'app') this.#others.note(address, trace.line);
        return undefined;
    }
  }

  async #afterWaiting(request: Request, client: Client, trace: Trace): Promise<Destination> {
    await this.early.wait(() => destinationOf(request, this.facts).to !== 'wait');
    if (!runningTestbeds.has(this.testbed) || this.testbed.failed)
      throw new TestbedError('refused a connection of an app that has failed to start.');
    const waited = { ...request, hasWaited: true };
    const route = this.carryOut(destinationOf(waited, this.facts), waited, client, trace);
    return route ? ('later' in route ? route.later : route) : this.#others.open(client, trace.line);
  }

  /** The boot is over, so the app's databases are known. */
  async settle(): Promise<void> {
    this.early.booting = false;
    for (const { mapping, line } of this.#presumed.splice(0))
      if ((await mapping.opening).database.sources.length === 0)
        throw refusals.presumedWrongly(mapping.addresses[0]!, line);
    await this.#others.commit();
    hooks.changed();
  }

  /** For a statement of a client that has a real connection. */
  check(address: Address, sql: string, caller: Request['caller']): void {
    const { databases } = this;
    if (!databases.locate || databases.findByTestAddress(address)) return;
    // A test may look at the configured database, to see that it is as it was.
    const isByApp = caller === 'app' || caller === 'leftover';
    if (!isByApp && statementOf(sql, SERVER_ENGINES[address.family].syntax).kind === 'read') return;
    const request = { address, isMovable: true, caller, isHandMade: true, hasWaited: true };
    const decision = destinationOf(request, { ...this.facts, dataSource: undefined, building: undefined });
    const isApps =
      decision.to === 'test database' ||
      (decision.to === 'refused' && /not running|be moved/.test(decision.because));
    if (isApps || (isByApp && /refused|schema/.test(decision.to)))
      this.#refuse(refusals.connectedEarlier(address, new Trace().line, sql), request);
    const named = databases.mappings.find(
      ({ addresses, names }) =>
        addresses.some((each) => mayBeSameServer(each, address)) && names.isNamedIn(sql),
    );
    if (named && caller !== 'outsider')
      this.#refuse(refusals.namedFromOutside(named.addresses[0]!, new Trace().line, sql), request);
  }
}
