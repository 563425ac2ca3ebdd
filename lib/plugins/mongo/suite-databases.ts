import type { ClientSession } from 'mongodb';
import { randomBytes } from 'node:crypto';
import { sleep, until } from '../../node/real-time.js';
import { TestbedError } from '../../core/errors.js';
import type { PluginContext } from '../../core/plugin.js';
import type { Document, Send, Sending } from '../../internals/mongodb.js';
import { Baseline, type Undo } from './baseline.js';
import { ChangeStreams } from './change-streams.js';
import { effectOf, lateWrite, nameOf, type Effect } from './commands.js';
import { DatabaseNames } from './names.js';
import { realDatabaseOf, sendToOwnDatabases } from './own-databases.js';
import type { MongoServer } from './server.js';
import type { Traffic } from './traffic.js';

/** Mongoose builds its indexes one after the other, and nobody awaits that. */
const INDEXES_QUIET_MS = 30;
const INDEXES_MS = 10_000;
const DRAIN_MS = 500;

/** The addresses of the servers that suites have had. A client that a module holds may still have one. */
const testServers = new Set<string>();

/** The databases of one testbed on a MongoDB server, from the app's commands to the baseline. */
export class SuiteDatabases {
  readonly names = new DatabaseNames(`testbed_${randomBytes(4).toString('hex')}_`);
  /** A client that we do not see may write: a child's, or one that has been given the URL. */
  hasOutsideClients = false;
  readonly #baseline: Baseline;
  readonly #session: ClientSession;
  readonly #streams = new ChangeStreams();
  #state: 'no baseline' | 'between tests' | 'testing' = 'no baseline';
  #restoring: Promise<unknown> | undefined;

  constructor(
    readonly server: MongoServer,
    private readonly traffic: Traffic,
    private readonly context: PluginContext,
  ) {
    this.#baseline = new Baseline(server.client, this.names);
    this.#session = server.client.startSession();
    for (const address of server.addresses) testServers.add(address);
    context.allow(server.addresses);
    const [host, port] = server.addresses[0]!.split(/:(?=\d+$)/);
    context.redirect(({ address }) =>
      testServers.has(address) && !server.addresses.includes(address)
        ? { host: host!, port: Number(port) }
        : undefined,
    );
    context.onStop(() => context.unobserved(() => this.#baseline.drop()));
  }

  #refusal(effect: Effect, { address }: Sending): Error | undefined {
    const { context } = this;
    if (!testServers.has(address)) {
      const advice =
        'Let the testbed import the module that connects (entryPoint, or rootModule = () => import(...)).';
      return context.fail(
        new TestbedError(
          `refused the MongoDB command "${nameOf(effect)}": its client was connected to ${address} before the testbed started.\n${advice}`,
        ),
      );
    }
    if (effect.kind === 'server')
      return context.fail(
        new TestbedError(
          `refused the MongoDB command "${effect.name}": it changes the server, which other suites share.`,
        ),
      );
    return effect.kind !== 'read' && context.isLate() ? lateWrite(effect) : undefined;
  }

  async run(sending: Sending, send: Send): Promise<unknown> {
    const { database, command } = sending;
    const effect = effectOf(command);
    if (effect.kind === 'upkeep')
      return send(
        effect.name === 'killCursors' ? realDatabaseOf(database, command, this.names) : database,
        command,
      );
    const writes = effect.kind !== 'read';
    if (effect.name !== 'getMore') await this.#restoring;
    const refusal = this.#refusal(effect, sending);
    if (refusal) throw refusal;
    // What a beforeAll writes joins the baseline, as it does in a SQL database.
    if (writes && this.#state === 'between tests' && !this.context.isApp()) {
      this.#state = 'no baseline';
      await this.#restoreExpired();
    }
    const toOwn = (changed: Document): Promise<unknown> =>
      sendToOwnDatabases(send, { database, command: changed }, this.names, this.#session.id?.id);
    const sent = (): Promise<unknown> => this.#streams.pass(sending, toOwn);
    // A stream that is resumed after an undo is no doing of the app.
    if (this.#streams.startsTooEarly(sending)) return sent();
    return this.traffic.pass(effect, { ...sending, database: this.names.asApps(database) }, sent);
  }

  async beginTest(): Promise<void> {
    const { traffic } = this;
    if (this.#state === 'no baseline') {
      // It may not have sent its first command yet.
      await sleep(INDEXES_QUIET_MS);
      await until(INDEXES_MS, () => traffic.isQuiet(INDEXES_QUIET_MS));
      traffic.hasChangedStructure = false;
      traffic.written.clear();
      await this.context.unobserved(() => this.#baseline.capture());
    } else {
      await this.#restoreExpired();
    }
    this.#state = 'testing';
  }

  get hasBaseline(): boolean {
    return this.#state !== 'no baseline';
  }

  async restore(): Promise<void> {
    this.#state = 'between tests';
    if (!this.traffic.isQuiet(0)) await until(DRAIN_MS, () => this.traffic.isQuiet(0));
    await this.#exclusively(() => this.#restore());
    await this.#restoreExpired();
  }

  async #restoreExpired(): Promise<void> {
    if (this.#baseline.hasExpiringDocuments)
      await this.#exclusively(async () => this.#putBack(await this.#baseline.undoOfExpiry()));
  }

  /** The app's commands wait meanwhile. */
  async #exclusively(work: () => Promise<void>): Promise<void> {
    const restoring = this.context.unobserved(work);
    this.#restoring = restoring.catch(() => {});
    await restoring;
  }

  async #restore(): Promise<void> {
    const { traffic } = this;
    const open = [...traffic.sessions].filter((session) => session.inTransaction()).map(({ id }) => id);
    const [written, isWhole] = [[...traffic.written], traffic.hasChangedStructure || this.hasOutsideClients];
    traffic.hasChangedStructure = false;
    for (const noted of [traffic.sessions, traffic.written]) noted.clear();
    if (open.length > 0) await this.server.client.db('admin').command({ killSessions: open });
    const real = written.map((namespace) => this.names.realNamespace(namespace));
    await this.#putBack(await (isWhole ? this.#baseline.undoOfAll() : this.#baseline.undoOfWrites(real)));
  }

  async #putBack(undo: Undo): Promise<void> {
    if (!this.traffic.hasChangeStream) return this.#baseline.apply(undo);
    // A change stream can tell the changes of a transaction from the app's.
    if (this.#baseline.fitsTransaction(undo)) return this.#baseline.apply(undo, this.#session);
    await this.#streams.skip(async () => {
      await this.#baseline.apply(undo);
      const { $clusterTime } = await this.server.client.db('admin').command({ ping: 1 });
      return $clusterTime.clusterTime.toBigInt();
    });
  }
}
