import { digestOf, type Observation } from '../node/inputs.js';
import { keep, kept } from './cache.js';

/**
 * What the type checker has read for the programs of one build, beyond the imports of each file. That is thousands
 * of files, so the compiled files share one record, which is checked once, and each has only the name of its program.
 */
export class TypeInputs {
  #programs: string[] | undefined;

  constructor(private readonly name: string) {}

  /** Whether all that a program has read is as it was. */
  areUnchanged(program: string): boolean {
    this.#programs ??= kept<string[]>(this.name)?.value ?? [];
    return this.#programs.includes(program);
  }

  /** Adds what a program has read, and gives its name. If another process writes at the same time, one of the two compiles again. */
  add(observations: Observation[]): string {
    const program = digestOf(observations);
    const earlier = kept<string[]>(this.name);
    const all = new Map(
      [...(earlier?.observations ?? []), ...observations].map((each) => [each.slice(0, 3).join(' '), each]),
    );
    this.#programs = [...new Set([...(earlier?.value ?? []), program])];
    keep(this.name, { key: '', value: this.#programs, observations: [...all.values()] });
    return program;
  }
}
