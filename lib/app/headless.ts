import { readFileSync } from 'node:fs';
import type { INestApplicationContext } from '@nestjs/common';
import { callSites, isUserFile } from '../node/call-sites.js';
import { assign } from '../node/patch.js';
import { instancesNamed } from '../internals/nest.js';

function mentionsHttpApp(file: string): boolean {
  try {
    return /NestFactory\s*\.\s*create\s*[<(]/.test(readFileSync(file, 'utf8'));
  } catch {
    return true;
  }
}

/** A microservice or an application context that an entry file made. Unless an HTTP app follows, it is the app. */
export class Headless {
  /** Whether the code that asked for it makes an HTTP app too, which is then worth a longer wait. */
  readonly mayBeHelper = callSites().some(({ file }) => isUserFile(file) && mentionsHttpApp(file));
  context: INestApplicationContext | undefined;
  #close: (() => Promise<void>) | undefined;
  #isClosed = false;
  readonly #undos: Array<() => void> = [];

  /** A script closes its context when it is done, and a command line runs the command that the test runner was given. */
  hold(context: INestApplicationContext): void {
    const close = context.close.bind(context);
    this.context = context;
    this.#undos.push(
      assign(context, 'close', async () => {
        if (this.mayBeHelper) await ((this.#isClosed = true), close());
        else this.#close = close;
      }),
    );
    if (this.mayBeHelper) return;
    for (const commands of instancesNamed<object>(context, 'CommandRunnerService'))
      this.#undos.push(assign(commands, 'run', async () => {}));
  }

  get isOpen(): boolean {
    return !!this.context && !this.#isClosed;
  }

  /** The entry has finished. One that is not the app gets the `close()` that it was denied. */
  async release({ isTheApp }: { isTheApp: boolean }): Promise<void> {
    for (const undo of this.#undos.splice(0)) undo();
    if (!isTheApp) await this.#close?.();
    this.#close = undefined;
  }
}

/** Moves a TCP microservice from all interfaces to loopback. Its port stays: the app's clients know it. */
export function onLoopback<T extends object>(settings: T): T {
  const { options } = settings as { options?: { host?: string } };
  const open = options?.host === '0.0.0.0' || options?.host === '::';
  return open ? { ...settings, options: { ...options, host: '127.0.0.1' } } : settings;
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
