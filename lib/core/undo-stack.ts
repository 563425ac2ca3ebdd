export type Undo = () => unknown;

/** Clean-up steps, run last to first. */
export class UndoStack {
  readonly #steps: Undo[] = [];

  push(step: Undo): void {
    this.#steps.push(step);
  }

  /** Runs every step, also after one has failed, then throws the first failure. */
  async unwind(): Promise<void> {
    const failures: unknown[] = [];
    for (let step = this.#steps.pop(); step; step = this.#steps.pop()) {
      try {
        await step();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }
}
