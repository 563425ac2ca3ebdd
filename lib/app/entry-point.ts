import { basename } from 'node:path';
import { callSites, isUserFile } from '../node/call-sites.js';
import { TestbedError } from '../core/errors.js';
import { evaluateAgain, runImport } from '../internals/module-loaders.js';

/** The entry files that have run, by what importing them gives: their exports, or the error they threw. */
const filesByOutcome = new WeakMap<object, string>();
/** The same, by the text of an entry point that returns nothing. */
const filesByText = new Map<string, string>();

/** V8 drops the code of a file that has no function left, and Jest needs it for the next boot. A stack holds its functions. */
const stacks = new Map<string, Error>();

const stem = (path: string): string => basename(path).replace(/\.[cm]?[jt]sx?$/, '');
const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

function alreadyImported(): TestbedError {
  return new TestbedError(
    `cannot boot again: the entry file has already been imported, and cannot be run a second time here.\n` +
      `Add \`override lifetime = Lifetime.Shared;\` to the class, or give this suite a test file of its own.`,
  );
}

/** One run of the user's `entryPoint`. An entry file that an earlier boot imported is evaluated again. */
export class EntryRun {
  #file: string | undefined;
  #created = false;
  #outcome: unknown;
  #settled = false;
  readonly #text: string;
  readonly #imported: string[];

  constructor(private readonly entryPoint: () => unknown) {
    this.#text = String(entryPoint);
    const imports = this.#text.matchAll(/(?:import|require)\w*\(\s*['"`]([^'"`?]+)/g);
    this.#imported = Array.from(imports, (match) => stem(match[1]!));
  }

  /** To be called from `NestFactory.create`, whose caller shows which file the entry is. */
  noteCreate(): void {
    this.#created = true;
    const files = callSites().map((site) => site.file);
    this.#file ??= files.findLast((file) => isUserFile(file) && this.#imported.includes(stem(file)));
    if (this.#file && !stacks.has(this.#file)) stacks.set(this.#file, new Error('entry'));
    if (this.#settled) this.#remember();
  }

  async run(): Promise<unknown> {
    let threw = false;
    try {
      this.#outcome = await runImport(this.entryPoint);
    } catch (error) {
      [this.#outcome, threw] = [error, true];
    }
    this.#settled = true;
    const earlier = isObject(this.#outcome) ? filesByOutcome.get(this.#outcome) : filesByText.get(this.#text);
    if (this.#created) this.#remember();
    else if (earlier !== undefined) return this.#runAgain(earlier);
    if (threw) throw this.#outcome;
    return this.#outcome;
  }

  async #runAgain(file: string): Promise<void> {
    this.#file = file;
    const importAgain = async (): Promise<void> => {
      try {
        this.#outcome = await runImport(this.entryPoint);
      } catch (error) {
        this.#outcome = error;
        throw error;
      } finally {
        this.#remember();
      }
    };
    if (!file || !(await evaluateAgain(file, importAgain))) throw alreadyImported();
  }

  #remember(): void {
    if (isObject(this.#outcome)) filesByOutcome.set(this.#outcome, this.#file ?? '');
    else if (this.#imported.length > 0 && this.#file) filesByText.set(this.#text, this.#file);
  }
}
