import { TestbedError, warn } from '../../core/errors.js';
import { runningTestbeds, origin } from '../../core/origin.js';
import type { RunningTestbed } from '../../core/test-scope.js';
import { Trace } from '../../node/trace.js';
import { accessOf } from '../../fence/access.js';
import type { Attempt, Verdict } from '../../fence/attempt.js';
import { hooks } from '../../fence/hooks.js';
import { failFile } from '../../fence/suite-rule.js';
import type { DataSource } from '../../internals/typeorm-types.js';
import type { Address, Client, Library } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { EMPTY_PLAN } from '../engines/schema-plan.js';
import { addressInUrl, mayBeSameServer } from '../sql/address.js';
import { statementOf } from '../sql/statement.js';
import type { DatabaseMapping } from '../test-databases/database-mapping.js';
import type { Databases } from '../test-databases/databases.js';
import type { Building, Destination } from '../test-databases/destination.js';
import type { Route } from './channel.js';
import { waitForBoot } from './early-clients.js';
import type { OtherDatabases } from './other-databases.js';
import * as refusals from './refusals.js';
import { destinationOf, type Facts, type Request } from './rule.js';
import { verdictOn } from './sockets.js';

/** The app's TypeORM, and what it has shown so far. */
export interface AppsTypeOrm {
  readonly isInstalled: boolean;
  /** The app has a data source, or is about to have one. */
  readonly isUsed: boolean;
  /** The boot has yet to say where one of its data sources connects. */
  readonly isPending: boolean;
  /** The addresses in options that the app has written out and not yet used. */
  readonly expected: Address[];
  /** Data sources that connect later. `open` makes the test database, should another client come first. */
  readonly connectingLater: ReadonlyArray<{ addresses: Address[]; open(): Promise<unknown> }>;
  /** How many data sources are on their way to naming their database. */
  readonly naming: number;
  /** Whether a data source is the app's, although the app's own code is not what initializes it. */
  owns(dataSource: DataSource): boolean;
  /** `connect` is TypeORM's own `initialize()`. */
  initialize(dataSource: DataSource, connect: () => Promise<DataSource>): Promise<DataSource>;
}

/** The schemas that the class names. */
export interface NamedSchemas {
  readonly facts: NonNullable<Facts['schemas']>;
  mappingAt(at: number): DatabaseMapping | undefined;
  assign(at: number, library: Library, address: Address): Promise<DatabaseMapping>;
  ambiguous(address: Address, line: string): Error;
}

export const buildingNow = (): Building | undefined => origin.getStore()?.building as Building | undefined;

/** Gathers the facts of one testbed for the rule, and carries its decisions out. */
export class Router {
  /** The classes of the app's providers. */
  readonly providerNames = new Set<string | null>();
  readonly testbed: RunningTestbed;
  /** From the start of a boot to its end. */
  booting = false;
  /** Taken for the app's before a data source has said so. */
  readonly #presumed: Array<{ mapping: DatabaseMapping; line: string }> = [];

  constructor(
    readonly databases: Databases,
    readonly orm: AppsTypeOrm,
    readonly schemas: NamedSchemas | undefined,
    private readonly others: OtherDatabases,
  ) {
    this.testbed = databases.testbed;
  }

  get dataSource(): Facts['dataSource'] {
    if (!this.booting || !this.orm.isInstalled) return undefined;
    return this.orm.isPending ? 'pending' : 'possible';
  }

  get facts(): Facts {
    const { databases, orm } = this;
    return {
      databases: [
        ...databases.mappings.map(({ addresses, testAddress }) => ({ addresses, test: testAddress })),
        ...orm.connectingLater.map(({ addresses }) => ({ addresses })),
        { addresses: databases.forbidden, forbidden: true },
      ],
      schemas: this.schemas?.facts,
      likely: [...orm.expected, addressInUrl(databases.configuredUrl) ?? []].flat(),
      allowed: accessOf(this.testbed).allowed,
      others: this.others.settled,
      building: buildingNow(),
      inPlace: !databases.locate,
      hasUrlVariable: !!databases.settings.urlVariable,
      dataSource: origin.getStore()?.internal ? undefined : this.dataSource,
      needsSchema: !!databases.settings.strategy.builtIn && !orm.isUsed,
    };
  }

  #report(error: Error, { caller }: Pick<Request, 'caller'>): void {
    if (caller === 'outsider') failFile(error);
    else this.testbed.refuse(error);
  }

  #refuse(error: Error, request: Request): never {
    // A build fails by the error itself.
    if (!buildingNow()) this.#report(error, request);
    throw error;
  }

  /** For a socket that no driver's patch has seen. */
  judge(attempt: Attempt, caller: Request['caller']): Verdict {
    const report = (error: Error): void => this.#report(error, { caller });
    return verdictOn(attempt, { caller, report, facts: () => this.facts, wait: (done) => this.#wait(done) });
  }

  /** Undefined lets the client connect by itself. Throws to refuse it. */
  route(
    request: Request,
    client: Pick<Client, 'address' | 'library'>,
    trace = new Trace(),
  ): Route | undefined {
    const decision = destinationOf(request, this.facts);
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
        const later = this.orm.connectingLater[decision.at - databases.mappings.length];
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
        return { later: this.others.holdBack(client as Client, trace.line), waits: true };
      case 'refused':
        return this.#refuse(
          decision.because === 'which schema'
            ? this.schemas!.ambiguous(address, trace.line)
            : refusals.refusalOf(decision.because, request, trace.line),
          request,
        );
      default:
        if (request.caller === 'app') this.others.note(address, trace.line);
        return undefined;
    }
  }

  /** Resolves when `isKnown`, when the boot is over, or when it cannot go on. */
  #wait(isKnown: () => boolean): Promise<void> {
    const makesHeadway = (): boolean => this.orm.naming > 0;
    return waitForBoot(this.testbed, { isKnown: () => isKnown() || !this.booting, makesHeadway });
  }

  async #afterWaiting(request: Request, client: Client, trace: Trace): Promise<Destination> {
    await this.#wait(() => destinationOf(request, this.facts).to !== 'wait');
    if (!runningTestbeds.has(this.testbed) || this.testbed.failed)
      throw new TestbedError('refused a connection of an app that has failed to start.');
    const route = this.route({ ...request, hasWaited: true }, client, trace);
    return route ? ('later' in route ? route.later : route) : this.others.open(client, trace.line);
  }

  /** The boot is over, so the app's databases are known. */
  async settle(): Promise<void> {
    this.booting = false;
    for (const { mapping, line } of this.#presumed.splice(0))
      if ((await mapping.opening).database.sources.length === 0)
        throw refusals.presumedWrongly(mapping.addresses[0]!, line);
    await this.others.commit();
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
