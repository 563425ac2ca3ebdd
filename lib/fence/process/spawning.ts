// Gives each thread and each child process the preload, whatever `env` and `execArgv` it is started with.
import type { EventEmitter } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import threads, { type Worker, type WorkerOptions } from 'node:worker_threads';
import { builtFile } from '../../node/call-sites.js';
import { codeOf, messageOf } from '../../core/errors.js';
import { assign } from '../../node/patch.js';
import { beforeSpawn } from '../../internals/node-bindings.js';
import { patchMethod } from '../../internals/prototypes.js';
import { LINK } from '../family.js';
import { isTrusted } from './attempts.js';
import { isParent, listen, newChild, type Child } from './parent.js';
import { inheritedFence, ownFence } from './rules.js';

const PRELOAD = builtFile('in-child/preload');

export const own = { depth: 0 };

function nextChild(): Child | undefined {
  if (own.depth > 0 || isTrusted()) return undefined;
  if (isParent() || ownFence()) return newChild();
  // A child's own children have the same parent, unless it runs tests itself.
  const link = inheritedFence()?.link;
  return link && { link, updateOwner() {}, forgetOwner() {} };
}

function follow(handle: EventEmitter, sender: string, { updateOwner, forgetOwner }: Child): void {
  if (sender in handle) patchMethod(handle, sender, (_, send) => (updateOwner(), send()));
  // A listener would keep the channel, and so the process, alive.
  patchMethod(handle, 'emit', (_, emit, [event]) => {
    if (event === 'exit') forgetOwner();
    if (event === 'exit' || event === 'message' || event === 'error') listen();
    return emit();
  });
}

function withVariables(variables: string[]): ((handle?: EventEmitter) => void) | undefined {
  const child = nextChild();
  if (!child) return undefined;
  const take = (name: string): string => {
    const at = variables.findIndex((pair) => pair.startsWith(`${name}=`));
    return at < 0 ? '' : variables.splice(at, 1)[0]!.slice(name.length + 1);
  };
  const flag = `--require "${PRELOAD.replace(/["\\]/g, '\\$&')}"`;
  const options = take('NODE_OPTIONS').replace(flag, '');
  take(LINK);
  // First, as another preload may connect.
  variables.push(`NODE_OPTIONS=${flag} ${options}`.trim(), `${LINK}=${JSON.stringify(child.link)}`);
  return (handle) => (handle ? follow(handle, 'send', child) : (child.forgetOwner(), listen()));
}

function startWorker(make: (options: WorkerOptions) => Worker, options: WorkerOptions = {}): Worker {
  const child = nextChild();
  threads.setEnvironmentData(LINK, child?.link ?? 'none');
  if (!child) return make(options);
  const start = (flags: string[]): Worker => make({ ...options, execArgv: ['--require', PRELOAD, ...flags] });
  let worker: Worker;
  try {
    worker = start(options.execArgv ?? process.execArgv);
  } catch (error) {
    if (options.execArgv || codeOf(error) !== 'ERR_WORKER_INVALID_EXEC_ARGV') throw error;
    // A thread has the flags of the whole process anyway, and may not be given them.
    const refused = messageOf(error).split(/: |, /);
    worker = start(process.execArgv.filter((flag) => !refused.includes(flag)));
  }
  follow(worker, 'postMessage', child);
  return worker;
}

export function watchSpawning(): void {
  beforeSpawn(withVariables);
  const construct: ProxyHandler<typeof Worker>['construct'] = (type, [file, options], subclass) =>
    startWorker(
      (given) => Reflect.construct(type, [file, given], subclass) as Worker,
      options as WorkerOptions,
    );
  assign(threads, 'Worker', new Proxy(threads.Worker, { construct }));
  syncBuiltinESMExports();
}
