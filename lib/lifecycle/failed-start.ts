import { guardAgainstCrash } from '../app/crash-guard.js';
import { emptyVariables } from '../app/env-reads.js';
import { nextTurn } from '../node/real-time.js';
import { messageOf, TestbedError } from '../core/errors.js';
import type { TestScope } from '../core/test-scope.js';
import type { UndoStack } from '../core/undo-stack.js';
import { attachReport, failureReport } from '../report/failure-report.js';

const SHOWN_VARIABLES = 60;
const OF_THE_APP = /process\.exit|refused a|It printed|did not finish/;
const TAKEN = /already|duplicate|twice|more than once|(been|is) registered/i;

/** The class whose app was the first to boot on the modules that are loaded. */
let firstBooted: string | undefined;

export function noteStart(className: string): void {
  firstBooted ??= className;
}

function hintsFor(error: unknown): string[] {
  // The library's other errors name their own cause, as that of a missing module does.
  const mayLackOne =
    error instanceof TestbedError
      ? OF_THE_APP.test(error.message)
      : !messageOf(error).startsWith('Cannot find ');
  const empty = mayLackOne ? emptyVariables().slice(0, SHOWN_VARIABLES) : [];
  const isShared =
    firstBooted !== undefined && !(error instanceof TestbedError) && TAKEN.test(messageOf(error));
  return [
    isShared &&
      `this is a second boot on shared modules: ${firstBooted || 'another class'} has booted on them, and what its app registered globally is still there.\n` +
        `Give this suite a file with modules of its own, or, if a provider registers it, replace that in configureServices().\n` +
        `Under Jest, start the file with /** @jest-environment node */. Under Vitest, run it with isolate: true, which loads packages again too.`,
    empty.length > 0 &&
      `the app read these variables and found them empty: ${empty.join(', ')}.\n` +
        `If it needs one, set it in .env.test, or in configureEnvironment().`,
  ].filter((hint) => typeof hint === 'string');
}

/** Adds the evidence to the error, and closes what has started. What goes wrong in that is a mere consequence. */
export async function endFailedStart(error: unknown, scope: TestScope, undo: UndoStack): Promise<void> {
  for (const hint of hintsFor(error)) scope.hints.add(hint);
  attachReport(error, failureReport(scope, 'what happened in the start'));
  const unguard = guardAgainstCrash(() => {});
  await undo.unwind().catch(() => {});
  for (let turn = 0; turn < 3; turn++) await nextTurn();
  unguard();
}
