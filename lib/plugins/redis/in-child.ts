import { TestbedError } from '../../core/errors.js';
import type { ChildContext } from '../../core/plugin.js';
import type { Tap } from './commands.js';
import { redirectClients } from './redirect.js';

export type ChildData = Pick<Tap['server'], 'host' | 'port' | 'credentials' | 'isPrivate'> & {
  databases: Array<[number, number]>;
};

/** Gives the Redis clients of a worker thread or a child process the suite's server. */
export default function inChild(child: ChildContext): void {
  const data = (): ChildData => child.data() as ChildData;
  async function databaseFor(wanted: number): Promise<number> {
    const number = data().isPrivate ? wanted : new Map(data().databases).get(wanted);
    if (number !== undefined) return number;
    throw new TestbedError(
      `cannot give a child the Redis database ${wanted} on a server that others use, before the app itself has used it.\n` +
        `Use redis() with no URL for this suite.`,
    );
  }
  redirectClients(child, () => ({
    server: { ...data(), databases: new Map(data().databases), databaseFor },
    context: {
      ...child,
      isOurs: () => true,
      unobserved: (work) => work(),
      inRunningTest: (work) => work(),
      note() {},
    },
    onCommand() {},
    async beforeConfigSet() {
      if (!data().isPrivate)
        throw new TestbedError(
          'refused a CONFIG SET on a Redis server that others use. Use redis() with no URL for this suite.',
        );
    },
  }));
}
