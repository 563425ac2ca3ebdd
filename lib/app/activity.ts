import { createHook } from 'node:async_hooks';
import { now } from '../core/clock.js';
import type { Host } from '../core/host.js';
import { origin } from '../core/origin.js';
import { isPendingTimeout } from '../internals/node-timers.js';

/** Tells whether an entry file that nobody awaits is still at work, from the I/O and timers that it starts. */
export class Activity {
  #last = now();
  readonly #timers: object[] = [];
  readonly #hook;

  constructor(host: Host) {
    this.#hook = createHook({
      init: (_id, type, _trigger, resource) => {
        if (type === 'PROMISE' || origin.getStore()?.host !== host) return;
        this.touch();
        if (type === 'Timeout') this.#timers.push(resource);
      },
    }).enable();
  }

  touch(): void {
    this.#last = now();
  }

  quietFor(ms: number): boolean {
    return now() - this.#last >= ms;
  }

  get awaitsTimer(): boolean {
    return this.#timers.some(isPendingTimeout);
  }

  stop(): void {
    this.#hook.disable();
  }
}
