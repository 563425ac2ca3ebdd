import type { INestApplicationContext } from '@nestjs/common';
import type { Feature } from '../core/feature.js';
import { addHint, type TestScope } from '../core/test-scope.js';
import { memoriesOf, resultCachesOf, type Memory } from '../internals/memories.js';
import { valuesOf } from '../internals/nest.js';

/** Puts back the state that common packages keep in memory, or else says in the report that it has stayed. */
export class MemoryFeature implements Feature {
  #memories: Memory[] = [];
  #resultCaches: Array<{ clear(): unknown }> = [];
  /** The names of those that an earlier test has changed. */
  readonly #changed = new Set<string>();

  /** `isolates`: the database is put back after each test. */
  constructor(private readonly settings: { resets: boolean; isolates: boolean }) {}

  afterBoot(app: INestApplicationContext): void {
    const { resets, isolates } = this.settings;
    const providers = resets || isolates ? valuesOf(app) : [];
    this.#memories = memoriesOf(providers);
    this.#resultCaches = resultCachesOf(providers);
    this.#changed.clear();
  }

  beginTest(test: TestScope): void {
    // It would answer with rows that are gone.
    for (const cache of this.#resultCaches) test.undo.push(() => cache.clear());
    for (const memory of this.#memories) {
      const size = memory.size();
      test.undo.push(
        this.settings.resets ? memory.keep() : () => memory.size() === size || this.#changed.add(memory.name),
      );
    }
    if (this.#changed.size === 0) return;
    addHint(
      test,
      `${[...this.#changed].join(' and ')} still had in memory what earlier tests left there.\n` +
        'To put that back after each test, add this to the class: override resetMemory = true;',
    );
  }
}
