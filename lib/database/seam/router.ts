import { isUserFile } from '../../core/call-sites.js';
import { TestbedError, warn } from '../../core/errors.js';
import { liveHosts, origin } from '../../core/origin.js';
import type { Host } from '../../core/test-scope.js';
import { Trace } from '../../core/trace.js';
import { addressInUrl, mayBeSameServer, needsLookup, sameDatabase, showAddress } from '../address.js';
import type { Claim, Databases } from '../databases.js';
import type { Address, Client, Library } from '../drivers/driver.js';
import { EMPTY_PLAN } from '../orms/schema-plan.js';
import { statementOf } from '../statement.js';
import type { Destination, Route } from './destination.js';
import { EarlyClients } from './early-clients.js';
import { Passages } from './passages.js';
import * as refusals from './refusals.js';

/** What the app's TypeORM has shown so far. */
export interface OrmEvidence {
  /** TypeORM is installed, so a data source may yet turn up. */
  readonly isInstalled: boolean;
  /** The app has a data source, or is about to have one. */
  readonly isUsed: boolean;
  /** The boot has yet to say where one of its data sources connects. */
  readonly isPending: boolean;
  /** The addresses in options that the app has written out and not yet used. */
  readonly expected: Address[];
}

/** The schemas that the class names, and the databases that they are for. */
export interface SchemaBook {
  /** Undefined for a database that is to be left alone. Throws if it cannot tell. */
  assign(library: Library, address: Address): Promise<Claim> | undefined;
  readonly isComplete: boolean;
}

const routeTo = (claim: Claim): Route => claim.opened ?? { later: claim.opening, waits: false };

/** Decides, for one testbed, where each client of pg and mysql2 goes. */
export class Router {
  /** The classes of the app's providers. */
  readonly providerNames = new Set<string | null>();
  readonly early: EarlyClients;
  readonly passages: Passages;
  readonly #expected: Array<{ addresses: Address[]; open(): Promise<unknown> }> = [];
  /** Taken for the app's before a data source has said so. */
  readonly #presumed: Array<{ claim: Claim; line: string }> = [];

  constructor(
    readonly host: Host,
    readonly databases: Databases,
    readonly orm: OrmEvidence,
    readonly book: SchemaBook | undefined,
    /** Where the app's variables say that its database is. */
    readonly urlInVariables: () => string | undefined,
  ) {
    this.early = new EarlyClients(host);
    this.passages = new Passages(host);
    this.passages.check = (address, sql) => this.check(address, sql, true, true);
    databases.onAddress = (address) => this.inPlace || this.passages.becomesConfigured(address);
  }

  get inPlace(): boolean {
    return !this.databases.locate;
  }

  get configured(): Address[] {
    const { claims, forbidden } = this.databases;
    return [...claims, ...this.#expected].flatMap(({ addresses }) => addresses).concat(forbidden);
  }

  /** For a data source that connects later: `open` makes its test database, should another client come first. */
  expect(addresses: Address[], open: () => Promise<unknown>): void {
    this.#expected.push({ addresses, open });
  }

  #expecting(address: Address): Promise<Claim> | undefined {
    const found = this.#expected.find(({ addresses }) =>
      addresses.some((each) => sameDatabase(each, address)),
    );
    return found?.open().then(() => this.databases.find(address)!);
  }

  get isolates(): boolean {
    const { strategy } = this.databases.settings;
    return !!strategy.builtIn;
  }

  /** For a client that aims at a database that we know. */
  claimed({ address }: Client, byApp: boolean): Route | 'not ours' | undefined {
    const { databases } = this;
    const claim = databases.find(address);
    if (!claim && databases.forbidden.some((each) => sameDatabase(each, address)))
      throw this.host.refuse(refusals.configured(showAddress(address), new Trace().line));
    // In place, a test's own connection is there to look at what has really been committed.
    if (claim) return this.inPlace && !byApp && !this.book ? 'not ours' : routeTo(claim);
    const tested = databases.findByTestAddress(address);
    if (!tested) return undefined;
    return byApp || databases.settings.urlVariable ? routeTo(tested) : 'not ours';
  }

  /** For any other client. Undefined lets it connect as it is. */
  unclaimed(client: Client, byApp: boolean): Route | undefined {
    const { address } = client;
    const trace = new Trace();
    const alike = this.databases.claims.some(({ addresses }) =>
      addresses.some((each) => needsLookup(each, address)),
    );
    const waits =
      this.early.booting &&
      this.orm.isInstalled &&
      byApp &&
      !this.book &&
      !origin.getStore()?.internal &&
      !this.passages.isOpen(address);
    if (alike || waits) return { later: this.#later(client, byApp, trace, waits), waits: true };
    const claim = this.#decide(client, byApp, trace);
    if (claim) return { later: claim.then(({ opening }) => opening), waits: false };
    if (byApp || this.book) this.passages.note(address, trace.line);
    return undefined;
  }

  #decide({ address, library }: Client, byApp: boolean, trace: Trace): Promise<Claim> | undefined {
    const expected = this.#expecting(address);
    if (expected) return expected;
    if (this.book) {
      const isTestsOwn =
        !byApp &&
        this.book.isComplete &&
        isUserFile(trace.callerPast(/\/node_modules\/(pg|pg-pool|mysql2)\//));
      return isTestsOwn ? undefined : this.book.assign(library, address);
    }
    if (this.isolates && !this.orm.isUsed)
      throw this.host.refuse(refusals.needsSchema(showAddress(address), trace.line));
    return undefined;
  }

  async #later(client: Client, byApp: boolean, trace: Trace, waits: boolean): Promise<Destination> {
    const { databases, orm } = this;
    const { address, library } = client;
    if (waits) await this.early.wait(() => !!databases.find(address));
    if (!liveHosts.has(this.host) || this.host.failed)
      throw new TestbedError('refused a connection of an app that has failed to start.');
    const known =
      databases.find(address) ??
      (await databases.findAlike(address)) ??
      (await this.#decide(client, byApp, trace));
    if (known) return known.opening;
    const unsure = this.early.booting && orm.isPending && !this.inPlace;
    if (!unsure) return this.passages.open(library, address, trace.line);
    // The boot cannot go on without this client, and has yet to say which database is TypeORM's.
    const likely = [...orm.expected, addressInUrl(this.urlInVariables())].some(
      (each) => each && sameDatabase(each, address),
    );
    if (likely) {
      const claim = databases.claim(library, address.database ?? 'default', EMPTY_PLAN);
      databases.addAddress(claim, address);
      this.#presumed.push({ claim, line: trace.line });
      return claim.opening;
    }
    warn(refusals.onProbation(showAddress(address), trace.line));
    return this.passages.openOnProbation(client, trace.line);
  }

  /** The boot is over, so the app's databases are known. */
  async settle(): Promise<void> {
    this.early.booting = false;
    for (const { claim, line } of this.#presumed.splice(0)) {
      if ((await claim.opening).database.sources.length === 0)
        throw refusals.presumedWrongly(showAddress(claim.addresses[0]!), line);
    }
    await this.passages.endProbation();
  }

  announced(library: Library, addressOf: () => Address): void {
    try {
      const address = this.book && addressOf();
      const isKnown = !address || this.databases.find(address) || this.databases.findByTestAddress(address);
      if (!isKnown) this.book!.assign(library, address)?.catch(() => {});
    } catch {
      // An ambiguous schema has failed the start by now, and the driver reports bad options.
    }
  }

  refusesAfterStop(client: Client): boolean {
    return !!this.databases.find(client.address) || !!this.book || (this.isolates && !this.orm.isUsed);
  }

  /** For a statement of a client that has its own connection. */
  check(address: Address, sql: string, byApp: boolean, isLetThrough = this.passages.isOpen(address)): void {
    if (this.inPlace) return;
    const claims = this.databases.claims.filter(({ addresses }) =>
      addresses.some((each) => mayBeSameServer(each, address)),
    );
    for (const claim of claims) {
      const isConnectedTo = claim.covers(address);
      if (!isConnectedTo && !claim.names.isNamedIn(sql)) continue;
      // A test may look at the configured database, to see that it is as it was.
      if (!byApp && statementOf(sql, address.family === 'mysql' ? 'mysql' : 'standard').kind === 'read')
        continue;
      const refusal = isConnectedTo ? refusals.connectedEarlier : refusals.namedFromOutside;
      throw this.host.refuse(refusal(showAddress(claim.addresses[0]!), new Trace().line, sql));
    }
    const unknown = byApp && !this.databases.find(address) && !this.databases.findByTestAddress(address);
    if (unknown && !isLetThrough && (this.book || (this.isolates && !this.orm.isUsed)))
      throw this.host.refuse(refusals.connectedEarlier(showAddress(address), new Trace().line, sql));
  }
}
