// How to fail what Jest or Vitest is running from outside a test. Checked against Jest 29 and 30, Vitest 4 and 5.
import { circusState } from './jest-circus.js';

const globals = globalThis as any;

/** The path of the test file that Vitest is running. */
export const vitestFile = (): string | undefined => globals.__vitest_worker__?.filepath;

/** Vitest's own API, in a file that it runs. */
export const vitestHooks = ():
  Record<'beforeEach' | 'afterEach' | 'afterAll', (hook: () => void) => void> | undefined =>
  globals.__vitest_index__;

/** Fails the running test of Jest, or else its file. False if Jest has yet to begin with the file. */
export function failInJest(error: Error): boolean {
  const state = circusState();
  const errors: unknown[] | undefined = state?.currentlyRunningTest?.errors ?? state?.unhandledErrors;
  const headOf = (each: any): string => String([each].flat()[0]?.message).split(', made at')[0]!;
  if (errors && !errors.some((each) => headOf(each) === headOf(error))) errors.push(error);
  return !!errors;
}
