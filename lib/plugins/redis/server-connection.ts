import { encode } from './protocol.js';

const MARK = 'nest-testbed-signed-in';
const BYE = '+OK\r\n';

/** A connection to one server, whose first and last replies are ours and do not reach the client. */
export class ServerConnection {
  /** Ends the commands whose replies are dropped. A subscriber may send it too. */
  static readonly SIGNED_IN = encode(['PING', MARK]);

  #greeting: Buffer | undefined = Buffer.alloc(0);
  #farewell: Buffer[] | undefined;
  #onEnd: (() => void) | undefined;

  constructor(
    readonly write: (bytes: Buffer, done?: () => void) => boolean,
    private readonly deliver: (chunk: Buffer | null) => boolean,
  ) {}

  /** Takes what the server sends, and null at its end. */
  receive(chunk: Buffer | null): boolean {
    if (chunk === null) return this.#end();
    if (this.#greeting) {
      const all = Buffer.concat([this.#greeting, chunk]);
      const at = all.indexOf(`${MARK}\r\n`);
      this.#greeting = at < 0 ? all : undefined;
      const rest = all.subarray(at + MARK.length + 2);
      return at < 0 || rest.length === 0 || this.receive(rest);
    }
    if (!this.#farewell) return this.deliver(chunk);
    this.#farewell.push(chunk);
    return true;
  }

  #end(): boolean {
    if (!this.#farewell) return this.deliver(null);
    const replies = Buffer.concat(this.#farewell.splice(0)).subarray(0, -BYE.length);
    if (replies.length > 0) this.deliver(replies);
    this.#onEnd?.();
    return true;
  }

  /** Ends the connection behind the client's back, once it has had the replies that it waits for. */
  leave(): Promise<void> {
    this.#farewell = [];
    // A client that has not spoken yet has had no greeting, and then nothing is passed on.
    this.write(encode(['QUIT']));
    return new Promise((resolve) => (this.#onEnd = resolve));
  }
}
