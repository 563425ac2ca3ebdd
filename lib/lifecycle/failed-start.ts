import { guardAgainstCrash } from '../app/crash-guard.js';
import { emptyVariables } from '../app/env-reads.js';
import { nextTurn } from '../node/real-time.js';
import { messageOf, TestbedError } from '../core/errors.js';
import type { UndoStack } from '../core/undo-stack.js';
import { safeLines } from '../records/redact.js';
import { attachReport, failureReport } from '../report/failure-report.js';
import { SLOW_START_MS } from './slow-start.js';
import { suspectVariables } from './suspect-variables.js';
import type { Testbed } from './testbed.js';

const PRINTED_LINES = 15;
const OF_THE_APP = /process\.exit|refused a|It printed|did not finish/;
const TAKEN = /already|duplicate|twice|more than once|(been|is) registered/i;

/** The class whose app was the first to boot on the modules that are loaded. */
let firstBooted: string | undefined;

export function noteStart(className: string): void {
  firstBooted ??= className;
}

function variablesHint(error: unknown, { consoleErrors, scope }: Testbed): string | undefined {
  // The library's other errors name their own cause, as that of a missing module does.
  const mayLackOne =
    error instanceof TestbedError
      ? OF_THE_APP.test(error.message)
      : !messageOf(error).startsWith('Cannot find ');
  const logged = scope.logs.items.filter(({ level }) => level === 'error' || level === 'fatal');
  const said = [messageOf(error), ...consoleErrors, ...logged.map(({ message }) => message)].join('\n');
  const { names, others } = suspectVariables(mayLackOne ? emptyVariables() : [], said);
  if (names.length === 0) return undefined;
  return (
    `the app read these variables and found them empty: ${names.join(', ')}${others > 0 ? `, and ${others} more before them` : ''}.\n` +
    `If it needs one, set it in .env.test, or in configureEnvironment().`
  );
}

function secondBootHint(error: unknown): string | undefined {
  if (firstBooted === undefined || error instanceof TestbedError || !TAKEN.test(messageOf(error)))
    return undefined;
  return (
    `this is a second boot on shared modules: ${firstBooted || 'another class'} has booted on them, and what its app registered globally is still there.\n` +
    `Give this suite a file with modules of its own, or, if a provider registers it, replace that in configureServices().\n` +
    `Under Jest, start the file with /** @jest-environment node */. Under Vitest, run it with isolate: true, which loads packages again too.`
  );
}

/** An app that exits has most often just printed why, and a runner shows that far from the error, if at all. */
function printedByApp(error: unknown, consoleErrors: string[]): string {
  const message = messageOf(error);
  const lines = consoleErrors
    .filter((text) => !text.includes(message))
    .flatMap((text) => safeLines(text.replace(/\n\s+at .*(node:|node_modules).*/g, ''), 300));
  // The gutter keeps runners from reading its frames as the error's own stack.
  const shown = lines.slice(-PRINTED_LINES).map((line) => `\n│ ${line}`);
  return shown.length > 0 ? `The app had printed with console.error:${shown.join('')}` : '';
}

/** Adds the evidence to the error, and closes what has started. What goes wrong in that is a mere consequence. */
export async function endFailedStart(error: unknown, testbed: Testbed, undo: UndoStack): Promise<void> {
  const { scope, notes, startTimes, consoleErrors } = testbed;
  const slow = startTimes.elapsedMs >= SLOW_START_MS ? String(startTimes) : undefined;
  for (const hint of [secondBootHint(error), variablesHint(error, testbed), ...notes, slow])
    if (hint) scope.hints.add(hint);
  attachReport(error, printedByApp(error, consoleErrors));
  attachReport(error, failureReport(scope, 'what happened in the start'));
  const unguard = guardAgainstCrash(() => {});
  await undo.unwind().catch(() => {});
  for (let turn = 0; turn < 3; turn++) await nextTurn();
  unguard();
}
