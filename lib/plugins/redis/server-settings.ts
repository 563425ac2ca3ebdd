import type { Command, Value } from './protocol.js';
import type { RedisServer } from './server.js';

type Send = (...commands: Command[]) => Promise<Value[]>;

const prefixOf = (name: string): string => `nest-testbed-config-${Buffer.from(name).toString('hex')}-`;

/** The first value that the suites which have changed a setting have kept, oldest first. */
function keptIn(clients: Value, name: string): string[] {
  const found = String(clients).matchAll(new RegExp(` name=${prefixOf(name)}(\\w*) `, 'g'));
  return Array.from(found, (match) => Buffer.from(match[1]!, 'hex').toString());
}

/**
 * Puts back what CONFIG SET has changed: a test's change at its end, and the boot's at the stop. Suites may share
 * a server, so each keeps the first value in the name of a connection, and the last to leave puts it back.
 */
export class ServerSettings {
  readonly #held = new Map<string, Promise<{ first: string; send: Send }>>();
  #beforeTest: Map<string, string> | undefined;

  constructor(private readonly server: RedisServer) {}

  async #hold(name: string, value: string): Promise<{ first: string; send: Send }> {
    const send = await this.server.another();
    const [clients] = await send(['CLIENT', 'LIST']);
    const first = keptIn(clients!, name)[0] ?? value;
    await send(['CLIENT', 'SETNAME', prefixOf(name) + Buffer.from(first).toString('hex')]);
    return { first, send };
  }

  async beforeSet(names: string[]): Promise<void> {
    for (const name of names) {
      // If the server refuses this, it refuses the app's command too, in its own words.
      const [reply] = await this.server.run([['CONFIG', 'GET', name]]).catch(() => []);
      const value = (reply as Buffer[] | undefined)?.[1]?.toString();
      if (value === undefined) continue;
      if (this.#beforeTest?.has(name) === false) this.#beforeTest.set(name, value);
      if (!this.server.isPrivate && !this.#held.has(name)) this.#held.set(name, this.#hold(name, value));
      await this.#held.get(name);
    }
  }

  beginTest(): void {
    this.#beforeTest = new Map();
  }

  async endTest(): Promise<void> {
    const changed = [...(this.#beforeTest ?? [])];
    this.#beforeTest = undefined;
    if (changed.length > 0) await this.server.run(changed.map((setting) => ['CONFIG', 'SET', ...setting]));
  }

  async close(): Promise<void> {
    for (const [name, holding] of this.#held) {
      const { first, send } = await holding;
      const [, clients] = await send(['CLIENT', 'SETNAME', ''], ['CLIENT', 'LIST']);
      if (keptIn(clients!, name).length === 0) await send(['CONFIG', 'SET', name, first]);
    }
  }
}
