import { stripVTControlCharacters } from 'node:util';
import { isError } from '../core/errors.js';
import type { ReadableSpan } from '../core/readable-span.js';
import type { LogRecord } from '../core/records.js';
import { safeLines, withSecrets } from '../records/redact.js';
import type { TestScope } from '../core/test-scope.js';
import { formatLog } from '../telemetry/logs.js';
import { colors, type Colors } from './colors.js';
import { exceptionLines, stackLines } from './exception-lines.js';
import { exchangeLines } from './exchange-lines.js';
import { folded, timesOf, type Folded } from './repeats.js';
import { secretsOf } from './secrets.js';
import { foldedSpans, waterfall } from './waterfall.js';

const REQUESTS = 5;
const LOGS = 20;
const SPANS = 30;
/** How many of the last spans are looked through for repeats. */
const FOLDED_SPANS = 3000;

/** Up to `limit` items, in their order: those of the highest rank, and of one rank the latest. */
function latest<T>(items: readonly T[], limit: number, rank: (item: T) => number): T[] {
  const kept = new Set(items.toSorted((a, b) => rank(a) - rank(b)).slice(-limit));
  return items.filter((item) => kept.has(item));
}

const isSevere = ({ level }: LogRecord): boolean => level === 'error' || level === 'fatal';
const isRoutine = ({ context }: LogRecord): boolean =>
  /^(InstanceLoader|RoutesResolver|RouterExplorer)$/.test(context ?? '');

const squeezed = (text: string): string => stripVTControlCharacters(text).replace(/\s+/g, '');

/** The lines that are not the echo, by the app's own SQL logger, of a statement which the spans show. */
function withoutEchoes(logs: readonly LogRecord[], spans: readonly ReadableSpan[]): LogRecord[] {
  const statements = new Set(spans.flatMap(({ attributes }) => attributes['db.query.text'] ?? []));
  const starts = Array.from(statements, (sql) =>
    squeezed(String(sql).slice(0, 200))
      .split(/\?|\$\d/)[0]!
      .slice(0, 80),
  )
    .filter(({ length }) => length >= 5)
    .slice(-200);
  return logs.filter((log) => {
    if (isSevere(log) || log.level === 'warn' || starts.length === 0) return true;
    const text = squeezed(
      [
        log.message,
        ...log.data.flatMap((item) => Object.values(Object(item))).filter((each) => typeof each === 'string'),
      ].join(''),
    );
    return !starts.some((start) => text.includes(start));
  });
}

function logLines(
  logs: Array<Folded<LogRecord>>,
  shownStacks: Set<unknown>,
  { dim, red, yellow }: Colors,
): string[] {
  return logs.flatMap(({ item: log, times }) => {
    const [first, ...more] = safeLines(formatLog(log), 300);
    const frames = shownStacks.has(log.stack) ? [] : stackLines(log.stack).slice(0, 2);
    const paint = isSevere(log) ? red : log.level === 'warn' ? yellow : String;
    return [
      paint(first!) + timesOf({ times }),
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
  const recent = spans.items.slice(-FOLDED_SPANS);
  const told = folded(
    withoutEchoes(scope.isTest ? logs.items : logs.items.filter((log) => !isRoutine(log)), recent),
    formatLog,
  );
  const lines = latest(told, LOGS, ({ item }) => (isSevere(item) ? 1 : -isRoutine(item)));
  const stacks = new Set(requests.map(({ exception }) => isError(exception) && exception.stack));
  const thrown = scope.messageErrors.slice(-REQUESTS);
  const tree = foldedSpans(recent);
  const traced = tree.slice(-SPANS);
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
      const different = folded(all(), String);
      const shown = different.slice(-LOGS);
      const linesOf = ({ item, times }: Folded<string>): string[] =>
        safeLines(item, 300).map((line, at) => (at === 0 ? line + timesOf({ times }) : line));
      return [name, shown.length, different.length, shown.flatMap(linesOf)];
    }),
    [
      'Spans',
      traced.length,
      tree.length + spans.items.length - recent.length + spans.dropped,
      waterfall(traced, color),
    ],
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
