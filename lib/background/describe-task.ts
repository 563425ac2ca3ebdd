import { stateOfResource } from '../internals/node-resources.js';
import type { Task } from './work.js';

function nounOf({ kind, type, resource }: Task): string {
  const { delayMs } = stateOfResource(kind, resource);
  if (kind === 'timer') return delayMs === Infinity ? 'an interval' : `a timer of ${delayMs} ms`;
  if (kind === 'request') return `I/O (${type})`;
  if (kind === 'stream') return 'a compression';
  if (type.includes('SERVER')) return 'a server';
  return /^(TCP|PIPE|UDP)/.test(type) ? 'a socket' : `a ${type} handle`;
}

/** Such as `a socket, held by Cache.client, from src/cache.ts:7:12`. */
export function describeTask(task: Task, holder?: string): string {
  const { trace, cause } = task;
  const line = trace?.userLine ?? cause?.userLine ?? (holder ? undefined : trace?.line);
  return [nounOf(task), holder && `held by ${holder}`, line && `from ${line}`].filter(Boolean).join(', ');
}
