import { createHook, executionAsyncResource } from 'node:async_hooks';
import { Server } from 'node:net';
import {
  handleOfServer,
  hasChunk,
  isPendingRequest,
  isPoolFile,
  kindOfResource,
  stateOfResource,
  type Kind,
} from '../internals/node-resources.js';
import { isOwnWait, now } from '../node/real-time.js';
import { runningTestbeds, origin } from '../core/origin.js';
import { patch, sharedPatch } from '../node/patch.js';
import { hooks } from '../fence/hooks.js';
import { Trace } from '../node/trace.js';

/** A timer, a handle or an I/O request that an app or one of its tests started. */
export interface Task {
  kind: Kind;
  /** Node's name of the resource. */
  type: string;
  resource: object;
  /** The testbeds and the test scopes that it belongs to. */
  owners: object[];
  /** Started by the app's boot or by a request, and not by a test's own code. */
  byApp: boolean;
  /** The run of the entry file that started it, outside its calls into Nest. */
  entry: object | undefined;
  /** An immediate has none: there are many, and each is gone in a moment. */
  trace: Trace | undefined;
  /** In a boot: where the `nextTick` was called in which it was made, as clients connect a tick after they are told to. */
  cause: Trace | undefined;
}

let tasks: Task[] = [];
let pruneAt = 64;
const ticks = new WeakMap<object, Trace>();
const lastStart = new WeakMap<object, number>();

// A request shows its end only by its callback. Watching callbacks slows every promise, so it is done only meanwhile.
const requests = new Map<number, Task>();
const ends = createHook({
  after(id) {
    if (requests.delete(id) && requests.size === 0) ends.disable();
  },
});

function prune(): void {
  tasks = tasks.filter(({ kind, resource }) => stateOfResource(kind, resource).open);
  for (const [id, { resource }] of requests) if (!isPendingRequest(resource)) requests.delete(id);
  if (requests.size === 0) ends.disable();
  pruneAt = 64 + tasks.length * 2;
}

function note(id: number, type: string, _trigger: number, resource: object): void {
  if (type === 'PROMISE') return;
  const from = origin.getStore();
  if (isOwnWait()) return;
  if (from?.testbed) lastStart.set(from.testbed, now());
  if (type === 'TickObject' && from?.testbed && !from.testbed.app) ticks.set(resource, new Trace(16));
  const kind = kindOfResource(type, resource);
  if (!kind || from?.internal || hooks.isOwn()) return;
  // Without a runner's adapter, a test's body has no origin.
  const tests = from?.tests ?? (from?.testbed ? [] : Array.from(runningTestbeds, ({ scope }) => scope));
  const owners = [...tests, ...(from?.testbed ? [from.testbed] : tests.map(({ testbed }) => testbed))];
  if (tasks.length + requests.size >= pruneAt) prune();
  const task = {
    kind,
    type,
    resource,
    owners,
    byApp: !!from?.testbed,
    entry: from?.entry,
    trace: type === 'Immediate' || kind === 'stream' ? undefined : new Trace(kind === 'handle' ? 40 : 16),
    cause: ticks.get(executionAsyncResource()),
  };
  if (kind !== 'request') return void tasks.push(task);
  requests.set(id, task);
  ends.enable();
}

/** A server that is given a host opens its handle after a look-up, when the caller is no longer on the stack. */
function notingCaller(listen: Server['listen']): Server['listen'] {
  return function (this: Server, ...args: unknown[]) {
    const trace = new Trace(16);
    this.once('listening', () => {
      const task = tasks.find(({ resource }) => resource === handleOfServer(this));
      if (task) task.trace = trace;
    });
    return Reflect.apply(listen, this, args) as Server;
  };
}

/** Notes what the apps start, until the returned undo is called. */
export const trackWork = sharedPatch(() => {
  const hook = createHook({ init: note }).enable();
  return [
    patch(Server.prototype, 'listen', notingCaller),
    () => {
      hook.disable();
      requests.clear();
      prune();
      tasks = [];
    },
  ];
});

const RUNNER = /[\\/]node_modules[\\/](@?vitest|@?jest[\w-]*|tinypool|vite)[\\/]/;

/** What a testbed or a test scope has started and is not over. Neither the runner's nor the library's own is in it. */
export function tasksOf(owner: object): Task[] {
  prune();
  return [...tasks, ...requests.values()].filter(
    ({ owners, trace }) => owners.includes(owner) && !RUNNER.test(trace?.caller ?? ''),
  );
}

/** A longer timer is most likely a time-out or an expiry, which is not meant to fire in a test. */
export const SHORT_TIMER_MS = 2000;

export const isOfPool = ({ trace }: Task): boolean => isPoolFile(trace?.caller ?? '');

/** Whether a task ends by itself, and within `ms` if it is a timer. */
export function endsSoon({ kind, resource }: Task, ms: number): boolean {
  if (kind === 'stream') return hasChunk(resource);
  const { keepsAlive, delayMs } = stateOfResource(kind, resource);
  return kind === 'request' || (kind === 'timer' && keepsAlive && delayMs <= ms);
}

/** For how long an app has started no I/O and no timer. */
export function quietMs(testbed: object): number {
  return now() - (lastStart.get(testbed) ?? 0);
}
