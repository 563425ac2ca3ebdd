import type { ClientSession } from 'mongodb';
import { randomBytes } from 'node:crypto';
import { sleep, until } from '../../node/real-time.js';
import { TestbedError } from '../../core/errors.js';
import type { PluginContext } from '../../core/plugin.js';
import type { Document, Sending } from '../../internals/mongodb.js';
import { Baseline } from './baseline.js';
import { effectOf, inOwnDatabases, lateWrite, nameOf, type Effect } from './commands.js';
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
  readonly prefix = `testbed_${randomBytes(4).toString('hex')}_`;
  /** A client that we do not see may write: a child's, or one that has been given the URL. */
  hasOutsideClients = false;
  readonly #baseline: Baseline;
  readonly #session: ClientSession;
  #state: 'no baseline' | 'between tests' | 'testing' = 'no baseline';
  #restoring: Promise<unknown> | undefined;

  constructor(
    readonly server: MongoServer,
    private readonly traffic: Traffic,
    private readonly context: PluginContext,
  ) {
    this.#baseline = new Baseline(server.client, this.prefix);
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

  async run(
    sending: Sending,
    send: (database: string, command: Document) => Promise<unknown>,
  ): Promise<unknown> {
    const effect = effectOf(sending.command);
    const [database, command] = inOwnDatabases(
      sending.database,
      sending.command,
      this.prefix,
      this.#session.id?.id,
    );
    if (effect.kind === 'upkeep')
      return send(effect.name === 'killCursors' ? database : sending.database, sending.command);
    const writes = effect.kind !== 'read';
    if (effect.name !== 'getMore') await this.#restoring;
    const refusal = this.#refusal(effect, sending);
    if (refusal) throw refusal;
    // What a beforeAll writes joins the baseline, as it does in a SQL database.
    if (writes && this.#state === 'between tests' && !this.context.isApp()) this.#state = 'no baseline';
    return this.traffic.pass(effect, sending, database, () => send(database, command));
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
    }
    this.#state = 'testing';
  }

  get hasBaseline(): boolean {
    return this.#state !== 'no baseline';
  }

  async restore(): Promise<void> {
    this.#state = 'between tests';
    if (!this.traffic.isQuiet(0)) await until(DRAIN_MS, () => this.traffic.isQuiet(0));
    const restoring = this.context.unobserved(() => this.#restore());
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
    await this.#baseline.restoreDocuments(
      isWhole ? await this.#baseline.restoreStructure() : written,
      traffic.hasChangeStream ? this.#session : undefined,
    );
  }
}
