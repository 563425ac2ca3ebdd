import type { INestApplicationContext } from '@nestjs/common';
import { assign } from '../node/patch.js';
import { instancesNamed } from '../internals/nest.js';

/** A microservice or an application context that an entry file made. Unless another app follows, it is the app. */
export class Headless {
  /** The entry has called its `close()`. */
  wasClosed = false;
  isOpen = true;
  readonly #close: () => Promise<void>;
  readonly #undos: Array<() => void>;

  /** A script closes its context when it is done, and a command line runs the command that the test runner was given. */
  constructor(
    readonly context: INestApplicationContext,
    isHelper: () => boolean,
  ) {
    this.#close = context.close.bind(context);
    const close = async (): Promise<void> => {
      this.wasClosed = true;
      if (isHelper()) await this.closeIfAsked();
    };
    this.#undos = [
      assign(context, 'close', close),
      ...instancesNamed<object>(context, 'CommandRunnerService').map((commands) =>
        assign(commands, 'run', async () => {}),
      ),
    ];
  }

  /** It has turned out not to be the app, and so gets the `close()` that it was denied. */
  async closeIfAsked(): Promise<void> {
    if (!this.wasClosed || !this.isOpen) return;
    this.isOpen = false;
    await this.#close();
  }

  /** The entry has finished. */
  release(): void {
    for (const undo of this.#undos.splice(0)) undo();
  }
}

/** Has `prepare` run once, before the context's `init()` or `listen()`. `track` runs each of those calls. */
export function beforeStart(
  context: object,
  track: (work: () => Promise<unknown>) => unknown,
  prepare: () => Promise<void>,
): void {
  let prepared: Promise<void> | undefined;
  for (const method of ['init', 'listen']) {
    const start = Reflect.get(context, method) as (() => unknown) | undefined;
    if (start)
      assign(context, method, () => track(() => (prepared ??= prepare()).then(() => start.call(context))));
  }
}
