import { realDateNow } from '../../node/real-time.js';
import type { RedisServer } from './server.js';

/** A delayed job's score is its time in milliseconds, times this. */
export const SCORE_FACTOR = 4096;

interface DelayedJob {
  database: number;
  key: string;
  id: string;
  score: string;
}

/** A job of a schedule has the id `repeat:<schedule>:<time>`. */
const scheduleOf = ({ id }: DelayedJob): string | undefined => /^(repeat:.*):\d+$/.exec(id)?.[1];

const isDue = ({ score }: DelayedJob): boolean => Number(score) / SCORE_FACTOR <= realDateNow();

/** The delayed jobs of the baseline. One that falls due and runs must not come back as due in every later test. */
export class DueJobs {
  #baseline: DelayedJob[] = [];

  constructor(private readonly server: RedisServer) {}

  async #read(keys: string[]): Promise<DelayedJob[]> {
    const databases = [...this.server.databases.values()];
    const replies = await this.server.inEach(keys.map((key) => ['ZRANGE', key, 0, -1, 'WITHSCORES']));
    return replies.flatMap((lists, at) =>
      lists.flatMap((list, place) => {
        const parts = (list as Buffer[]).map(String);
        const job = (id: string, index: number): DelayedJob[] =>
          index % 2 === 0
            ? [{ database: databases[at]!, key: keys[place]!, id, score: parts[index + 1]! }]
            : [];
        return parts.flatMap(job);
      }),
    );
  }

  async capture(keys: string[]): Promise<void> {
    this.#baseline = keys.length > 0 ? await this.#read(keys) : [];
  }

  /** Takes those that have run out of the baseline, or gives them the time that their schedule has next. */
  async moveOn(): Promise<void> {
    const due = this.#baseline.filter(isDue);
    if (due.length === 0) return;
    const now = await this.#read([...new Set(due.map(({ key }) => key))]);
    for (const job of due) {
      const { database, key, id } = job;
      const inQueue = now.filter((each) => each.database === database && each.key === key);
      const next = inQueue.find(
        (each) => each.id === id || (scheduleOf(job) && scheduleOf(each) === scheduleOf(job)),
      );
      if (next) this.server.amend(database, key, id, ['ZADD', key, 'XX', (job.score = next.score), id]);
      // A schedule whose next job has not been added yet keeps this one.
      else if (!scheduleOf(job)) {
        this.server.amend(database, key, id, ['ZREM', key, id]);
        this.#baseline.splice(this.#baseline.indexOf(job), 1);
      }
    }
  }
}
