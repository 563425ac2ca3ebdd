import { isError } from '../core/errors.js';
import type { LogRecord } from '../core/records.js';
import { safeLine, safeLines, withSecrets } from '../core/redact.js';
import type { TestScope } from '../core/test-scope.js';
import { formatLog } from '../telemetry/logs.js';
import { colors, type Colors } from './colors.js';
import { exceptionLines, stackLines } from './exception-lines.js';
import { exchangeLines } from './exchange-lines.js';
import { secretsOf } from './secrets.js';
import { waterfall } from './waterfall.js';

const REQUESTS = 5;
const LOGS = 20;
const SPANS = 30;

/** Up to `limit` items, in their order: those of the highest rank, and of one rank the latest. */
function latest<T>(items: readonly T[], limit: number, rank: (item: T) => number): T[] {
  const kept = new Set(items.toSorted((a, b) => rank(a) - rank(b)).slice(-limit));
  return items.filter((item) => kept.has(item));
}

const isSevere = ({ level }: LogRecord): boolean => level === 'error' || level === 'fatal';
const isRoutine = ({ context }: LogRecord): boolean =>
  /^(InstanceLoader|RoutesResolver|RouterExplorer)$/.test(context ?? '');

function logLines(logs: LogRecord[], shownStacks: Set<unknown>, { dim, red, yellow }: Colors): string[] {
  return logs.flatMap((log) => {
    const [first, ...more] = safeLines(formatLog(log), 300);
    const frames = shownStacks.has(log.stack) ? [] : stackLines(log.stack).slice(0, 2);
    const paint = isSevere(log) ? red : log.level === 'warn' ? yellow : String;
    return [
      paint(first!),
      ...more.map((line) => paint(`      ${line}`)),
      ...frames.map((frame) => dim(`        ${frame}`)),
    ];
  });
}

/** What happened in a test or a boot, as one block of bounded length. Empty if nothing did. */
export function failureReport(scope: TestScope, title: string): string {
  return withSecrets(scope.exchanges.items.slice(-200).flatMap(secretsOf), () => blockOf(scope, title));
}

function blockOf(scope: TestScope, title: string): string {
  const color = colors();
  const { exchanges, logs, spans } = scope;
  const requests = latest(exchanges.items, REQUESTS, ({ status }) => Number(!status || status >= 500));
  // Of a failed start, the cause stands above the report, and Nest's list of modules would bury it.
  const told = scope.isTest ? logs.items : logs.items.filter((log) => !isRoutine(log));
  const lines = latest(told, LOGS, (log) => (isSevere(log) ? 1 : -isRoutine(log)));
  const stacks = new Set(requests.map(({ exception }) => isError(exception) && exception.stack));
  const thrown = scope.messageErrors.slice(-REQUESTS);
  const traced = spans.items.slice(-SPANS);
  const sections: Array<[string, number, number, string[]]> = [
    [
      'Requests',
      requests.length,
      exchanges.items.length,
      requests.flatMap((each) => exchangeLines(each, color)),
    ],
    [
      'Message handlers',
      thrown.length,
      scope.messageErrors.length,
      thrown.flatMap((error) => exceptionLines(error)),
    ],
    ['Logs', lines.length, told.length + logs.dropped, logLines(lines, stacks, color)],
    ...scope.sections.map(({ title: name, lines: all }): (typeof sections)[number] => {
      const shown = all().slice(-LOGS);
      return [name, shown.length, all().length, shown.map((line) => safeLine(line, 300))];
    }),
    ['Spans', traced.length, spans.items.length + spans.dropped, waterfall(traced, color)],
  ];
  const body = sections
    .filter(([, shown]) => shown > 0)
    .flatMap(([name, shown, total, content]) => [
      '',
      color.bold(name) + (shown < total ? color.dim(` (${shown} of ${total})`) : ''),
      ...content.map((line) => `  ${line}`),
    ]);
  for (const hint of scope.hints) body.push('', ...`Note: ${hint}`.split('\n').map(color.yellow));
  if (body.length === 0) return '';
  // The gutter also keeps runners from reading the server's frames as the test's own stack.
  const block = [
    `${color.dim('╭─')} ${color.bold(`nest-testbed: ${title}`)}`,
    ...body.map((line) => `${color.dim('│')} ${line}`.trimEnd()),
    color.dim('╰─'),
  ];
  return block.map((line) => color.reset(line)).join('\n');
}

/** Adds a report to an error's message, and to its stack, which some runners print instead. */
export function attachReport(error: unknown, report: string): void {
  const target = error as { message?: unknown; stack?: unknown } | undefined;
  if (!report || typeof target?.message !== 'string') return;
  const { message, stack } = target;
  const longer = `${message}\n\n${report}`;
  Reflect.set(target, 'message', longer);
  if (typeof stack === 'string' && message)
    Reflect.set(
      target,
      'stack',
      stack.replace(message, () => longer),
    );
}
