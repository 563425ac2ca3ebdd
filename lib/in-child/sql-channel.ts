import { until } from '../node/real-time.js';
import { SERVER_ENGINES } from '../database/engines/engines.js';
import type { Address } from '../database/sql/address.js';
import type { KnownClients } from './open-pool.js';
import { report, standing, type Standing } from './parent-link.js';
import { hooks } from '../fence/hooks.js';
import { parseLocation } from '../servers/location.js';
import type { Channel, Client, ClientQuery, Connection, Target } from '../database/drivers/driver.js';
import { DatabaseNames } from '../database/engines/server/database-names.js';
import { VirtualConnection } from '../database/engines/server/virtual-connection.js';
import { testHasEnded } from '../database/sql/broken-isolation.js';
import { statementOf, type Syntax } from '../database/sql/statement.js';
import type { ChildBuilding, ChildFacts, ChildNews, TargetData } from '../database/routing/children.js';

const NEXT_TEST_MS = 1000;

/** Where a client's statements go now. With no target, that is its own address. */
export interface ChildRoute {
  now: Standing;
  target?: TargetData;
  database?: { at: number; facts: ChildFacts };
}

function withTestNames(sql: string, syntax: Syntax, { databases, targets }: ChildFacts): string {
  return targets.reduce((text, target, at) => {
    const names = new DatabaseNames(syntax);
    for (const { database } of databases[at]!.addresses) if (database) names.add(database);
    return target ? names.rewrite(text, target.database) : text;
  }, sql);
}

/** A statement of a command, for the database that is being built. */
function forBuild(
  sql: string,
  parameters: unknown,
  own: Address,
  { addresses, target }: ChildBuilding,
): [string, unknown] {
  const { syntax, repeatable } = SERVER_ENGINES[own.family];
  const names = new DatabaseNames(syntax);
  for (const { database } of [own, ...addresses]) if (database) names.add(database);
  const text = repeatable(
    statementOf(names.rewrite(sql, target.database), syntax),
    target.database,
    own.user,
  );
  return [text, names.rewriteParameters(text, parameters, target.database)];
}

const channels = new Set<ChildChannel>();

export function knownClients(): KnownClients {
  const all = [...channels];
  return {
    open: all.filter(({ connection }) => connection).length,
    busy: all.filter(({ isBusy }) => isBusy).length,
  };
}

/** Takes the statements of a child's client to the test database of the moment. */
export class ChildChannel implements Channel {
  readonly #virtual: VirtualConnection;
  #target: { key: string; value: Target | undefined } | undefined;
  #tail: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  constructor(
    private readonly client: Client,
    private readonly locate: () => Promise<ChildRoute>,
  ) {
    const open = (own: Client, target: Target | undefined): Promise<Connection> =>
      (target ? hooks.asOwn : hooks.asChecked)(() => own.open(target, { isShared: false }));
    const source = {
      session: undefined,
      virtualConnections: new Set<VirtualConnection>(),
      isolated: false,
      runsCode: false,
      open,
    };
    this.#virtual = new VirtualConnection(
      { ...source, target: () => this.#target?.value, kill: async () => {} },
      client,
    );
    channels.add(this);
  }

  get isBusy(): boolean {
    return this.#waiting > 0;
  }

  #waitFor<T>(work: Promise<T>): Promise<T> {
    this.#waiting++;
    return (this.#tail = work.finally(() => this.#waiting--)) as Promise<T>;
  }

  get connection(): Connection | undefined {
    return this.#virtual.current;
  }

  async #connect(): Promise<ChildRoute> {
    const route = await this.locate();
    const { target } = route;
    const key = JSON.stringify(target ?? null);
    if (key !== this.#target?.key)
      this.#target = {
        key,
        value: target && { ...target, location: parseLocation(target.url, 'the test server') },
      };
    await this.#virtual.connect();
    return route;
  }

  async ready(): Promise<void> {
    await this.#waitFor(this.#connect());
  }

  async #send(query: ClientQuery, parameters: unknown): Promise<unknown> {
    const { syntax } = SERVER_ENGINES[this.client.address.family];
    const statement = statementOf(query.text, syntax);
    const writes = statement.kind !== 'read' && statement.kind !== 'rollback';
    const isEarly = ({ own }: Standing): boolean =>
      !!(own?.databases as ChildFacts | undefined)?.isBetweenTests;
    if (writes && standing().isBackground) await until(NEXT_TEST_MS, () => !isEarly(standing()));
    const { database, now } = await this.#connect();
    const building = now.building as ChildBuilding | undefined;
    const [text, values] = building
      ? forBuild(query.text, parameters, this.client.address, building)
      : [database ? withTestNames(query.text, syntax, database.facts) : query.text, parameters];
    const send = (): Promise<unknown> =>
      this.#virtual.run({ statement, query: { ...query, text }, parameters: values });
    if (!database || (statement.kind === 'read' && !this.#virtual.inTransaction)) return send();
    const news: ChildNews = { at: database.at, connection: this.connection!.id };
    report({ databases: { ...news, sql: statement.bare.slice(0, 300) } });
    try {
      if (!writes || database.facts.strategy === 'keeps' || !standing().isLate) return await send();
      this.#virtual.disconnect();
      throw testHasEnded(statement.sql);
    } finally {
      if (!this.#virtual.inTransaction) report({ databases: news });
    }
  }

  run(query: ClientQuery, parameters: unknown): Promise<unknown> {
    const send = (): Promise<unknown> => this.#send(query, parameters);
    return this.#waitFor(this.#tail.then(send, send));
  }

  release(): void {}

  forget(): void {
    this.#virtual.forget();
  }

  async close({ now }: { now: boolean }): Promise<void> {
    if (!now) await this.#tail.catch(() => {});
    channels.delete(this);
    this.#virtual.close();
  }
}
