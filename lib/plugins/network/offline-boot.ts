import type { OutgoingConnection, PluginContext } from '../../core/plugin.js';
import { plainHost } from '../../node/endpoint.js';

/** The web services that an app has had to start without, as it would with the network down. */
export class OfflineBoot {
  readonly #addresses = new Set<string>();
  #hasTested = false;

  constructor(private readonly context: PluginContext) {}

  /**
   * A queue's worker is the boot's too, and may be working for a test. So once the tests have begun, only the
   * addresses of the boot are excused, for a client that keeps polling.
   */
  excuses({ host, address }: OutgoingConnection, request: URL | undefined): boolean {
    const isRequest = !!request && plainHost(request.hostname) === plainHost(host);
    if (isRequest && !this.#hasTested) this.#addresses.add(address);
    this.#note();
    return this.#addresses.has(address);
  }

  beginTest(): void {
    this.#hasTested = true;
    this.#note();
  }

  #note(): void {
    for (const address of this.#addresses)
      this.context.note(
        `the app could not reach ${address} as it started. network({ replies }) can answer it.`,
      );
  }
}
