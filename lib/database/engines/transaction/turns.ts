import { after, now } from '../../../node/real-time.js';
import { origin } from '../../../core/origin.js';

/** Code that wants the connection: a client, in the context of its statement. */
export interface Caller {
  client: { handle?: object };
  /** The request or test that it serves. */
  serves: unknown;
  /** The connections whose `transaction()` callbacks it is inside. */
  inside: unknown[];
}

interface Holder extends Caller {
  /** Whom it has been found to wait for. */
  guests: Set<unknown>;
}

/** A silent transaction may be waiting for a statement of its own request. We cannot know, so time decides. */
const OWN_REQUEST_MS = 150;
const OTHER_REQUEST_MS = 1000;

export function callerOf(client: Caller['client']): Caller {
  const from = origin.getStore();
  return { client, serves: from?.exchange, inside: from?.transactions ?? [] };
}

/**
 * Who may use the shared connection next. Statements run one at a time. An open transaction holds the
 * others off, so that its rollback cannot undo them, unless it is waiting for them.
 */
export class Turns {
  busy = false;
  readonly #holders: Holder[] = [];
  readonly #waiting: Array<{ caller: Caller; go(): void }> = [];
  #idleSince = 0;
  #cancelTimer: (() => void) | undefined;

  /** Gives a promise if the caller has to wait. Each `take` needs a `done`. */
  take(caller: Caller): Promise<void> | undefined {
    if (!this.busy && this.#waiting.length === 0 && this.#patience(caller) === 0) {
      this.busy = true;
      return undefined;
    }
    return new Promise((go) => {
      this.#waiting.push({ caller, go });
      this.#advance();
    });
  }

  done(): void {
    this.busy = false;
    this.#idleSince = now();
    this.#advance();
  }

  hold(caller: Caller): void {
    if (!this.#holders.some(({ client }) => client === caller.client))
      this.#holders.push({ ...caller, guests: new Set() });
  }

  letGo(client: Caller['client']): void {
    const at = this.#holders.findIndex((holder) => holder.client === client);
    if (at >= 0) this.#holders.splice(at, 1);
  }

  /** Lets all who wait through, to find that their test is over. */
  flush(): void {
    this.#holders.length = 0;
    this.#advance();
  }

  /** How long the connection must have been idle before this caller gets it. */
  #patience({ client, serves, inside }: Caller): number {
    const top = this.#holders.at(-1);
    if (!top || top.client === client || inside.includes(top.client.handle) || top.guests.has(serves))
      return 0;
    const hasCallback = top.inside.includes(top.client.handle);
    return top.serves === serves && !hasCallback ? OWN_REQUEST_MS : OTHER_REQUEST_MS;
  }

  #advance(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    if (this.busy || this.#waiting.length === 0) return;
    const patience = this.#waiting.map(({ caller }) => this.#patience(caller));
    const least = patience.reduce((a, b) => Math.min(a, b));
    const remaining = least && least - (now() - this.#idleSince);
    if (remaining > 0) {
      this.#cancelTimer = after(remaining, () => this.#advance());
      return;
    }
    const [next] = this.#waiting.splice(patience.indexOf(least), 1);
    if (least > 0) this.#holders.at(-1)?.guests.add(next!.caller.serves);
    this.busy = true;
    next!.go();
  }
}
