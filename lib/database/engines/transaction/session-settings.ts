import type { Dialect, Request, Sender } from './dialect.js';

/** A client, as far as its settings go. */
export interface WithSettings {
  client: { startup: string[] };
  /** The statements that have changed its session. A new list for each change. */
  lasting: Request[];
}

interface Wanted {
  text: string;
  names: string[];
  requests: Request[];
}

/** The settings on a shared connection. Each client gets its own back when its turn comes. */
export class SessionSettings {
  /** Undefined when a rollback may have changed them. */
  #text: string | undefined;
  readonly #initial: string | undefined;
  #names: string[] = [];
  #changedInTransaction = false;
  readonly #wanted = new WeakMap<Request[], Wanted>();

  /** `opener` is the client whose start-up options the connection has. */
  constructor(
    private readonly dialect: Dialect,
    opener: WithSettings['client'] | undefined,
  ) {
    this.adopt({ client: opener ?? { startup: [] }, lasting: [] }, { inTransaction: false });
    this.#initial = this.#text;
  }

  #wantedBy({ client, lasting }: WithSettings): Wanted {
    let wanted = this.#wanted.get(lasting);
    if (wanted) return wanted;
    const { dialect } = this;
    const startup = client.startup.map((sql) => dialect.requestOf(sql));
    const requests = [...startup, ...lasting].filter((request) => dialect.settingsIn(request));
    const text = requests.map(({ statement, parameters }) => `${statement.sql} ${String(parameters)}`).join();
    wanted = { text, requests, names: requests.flatMap((request) => dialect.settingsIn(request)!) };
    this.#wanted.set(lasting, wanted);
    return wanted;
  }

  /** Notes that the connection has this client's settings, as the client has just changed them itself. */
  adopt(client: WithSettings, { inTransaction }: { inTransaction: boolean }): void {
    const { text, names } = this.#wantedBy(client);
    if (text === this.#text) return;
    this.#changedInTransaction ||= inTransaction;
    this.#text = text;
    this.#names = [...new Set([...this.#names, ...names])];
  }

  /** Gives a promise if the connection has other settings than this client's. */
  switchTo(
    client: WithSettings,
    sender: Sender,
    { inTransaction }: { inTransaction: boolean },
  ): Promise<void> | undefined {
    const { text, names, requests } = this.#wantedBy(client);
    if (text === this.#text) return undefined;
    const resets = this.#names.filter((name) => !names.includes(name) || name.startsWith('@'));
    this.adopt(client, { inTransaction });
    return (async () => {
      for (const name of resets) await sender.send(this.dialect.resetSql(name));
      for (const { query, parameters } of requests) await sender.send(query, parameters);
    })();
  }

  get isEmpty(): boolean {
    return this.#text === this.#initial;
  }

  rolledBack(): void {
    if (this.#changedInTransaction && this.dialect.abortsOnError) this.#text = undefined;
  }

  /** The test's transaction is over. */
  ended(): void {
    this.rolledBack();
    this.#changedInTransaction = false;
  }
}
