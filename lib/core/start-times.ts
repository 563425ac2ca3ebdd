import { now } from '../node/real-time.js';

/** A shorter step is not worth a line. */
const LEAST_MS = 500;

interface Step {
  name: string;
  ms: number;
  /** Set while it runs. */
  since?: number;
}

const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`;

/** Where the time of a start goes. */
export class StartTimes {
  readonly #began = now();
  readonly #steps: Step[] = [];

  get elapsedMs(): number {
    return now() - this.#began;
  }

  /** Returns the function that ends the step. */
  begin(name: string): () => void {
    const step: Step = { name, ms: 0, since: now() };
    this.#steps.push(step);
    return () => {
      if (step.since !== undefined) step.ms = now() - step.since;
      step.since = undefined;
    };
  }

  async of<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    const end = this.begin(name);
    try {
      return await work();
    } finally {
      end();
    }
  }

  /** The slowest step first. */
  toString(): string {
    const totals = new Map<string, number>();
    for (const { name, ms, since } of this.#steps) {
      const shown = since === undefined ? name : `${name}, which has not ended`;
      totals.set(shown, (totals.get(shown) ?? 0) + (since === undefined ? ms : now() - since));
    }
    const lines = [...totals]
      .filter(([, ms]) => ms >= LEAST_MS)
      .toSorted(([, a], [, b]) => b - a)
      .map(([name, ms]) => `\n${seconds(ms).padStart(9)}  ${name}`);
    return `the start has taken ${seconds(this.elapsedMs)}. These steps were slow, and some may overlap:${lines.join('')}`;
  }
}
