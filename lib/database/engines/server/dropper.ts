import { oneAtATime } from '../../../node/one-at-a-time.js';
import type { Location } from '../../../servers/location.js';
import type { Control, Library } from '../../drivers/driver.js';
import type { ServerEngine } from './server-engine.js';

/** Drops databases on a connection of its own, so that the next copy does not wait for that. It never fails. */
export class Dropper {
  #control: Control | undefined;
  readonly #inTurn = oneAtATime();

  constructor(
    private readonly engine: ServerEngine,
    private readonly library: Library,
    private readonly location: Location,
  ) {}

  drop(name: string, onDropped: () => void): void {
    this.#inTurn(async () => {
      if (!this.#control || this.#control.broken)
        this.#control = await this.engine.connect(this.library, this.location);
      await this.engine.admin(this.#control).drop(name);
      onDropped();
    }).catch(() => {});
  }

  async close(): Promise<void> {
    await this.#inTurn(() => this.#control?.close()).catch(() => {});
  }
}
