import { observingScopes } from '../core/origin.js';
import { assign } from '../node/patch.js';
import type { LogRecord } from '../core/records.js';
import { safeLines } from '../records/redact.js';
import { formatLog } from './logs.js';

let forwarding = false;

const streamsLogs = (): boolean => !/^(0|false|)$/.test(process.env.TESTBED_LOG ?? '');

/** Gives a line to the tests that it belongs to. */
export function recordLog(record: LogRecord): void {
  if (forwarding) return;
  for (const scope of observingScopes()) scope.logs.add(record);
  if (!streamsLogs()) return;
  const lines = [formatLog(record), record.stack ?? []]
    .flat()
    .map((text) => safeLines(text, 2000).join('\n      '));
  process.stderr.write(`${lines.join('\n')}\n`);
}

/** Passes a recorded line on to the app's own logger, which then neither prints nor records it again. */
export function forwardSilently(log: () => void): void {
  if (forwarding) return log();
  forwarding = true;
  const undos = [
    ...['log', 'info', 'warn', 'error', 'debug'].map((method) => assign(console, method, () => {})),
    ...[process.stdout, process.stderr].map((stream) => assign(stream, 'write', () => true)),
  ];
  try {
    log();
  } finally {
    for (const undo of undos) undo();
    forwarding = false;
  }
}
