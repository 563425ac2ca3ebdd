import type { ChildContext } from '../../core/plugin.js';
import { patchDriver, watchers } from '../../internals/mongodb.js';
import { afterLoading } from '../../internals/node-require.js';
import { effectOf, lateWrite } from './commands.js';
import { DatabaseNames } from './names.js';
import { sendToOwnDatabases } from './own-databases.js';

export interface ChildData {
  url: string;
  prefix: string;
}

/** Gives the MongoDB clients of a worker thread or a child process the suite's databases. */
export default function inChild(child: ChildContext): void {
  const data = (): ChildData => child.data() as ChildData;
  let names: DatabaseNames | undefined;
  watchers.push({
    urlFor: () => Promise.resolve(data().url),
    async run({ database, command }, send) {
      const effect = effectOf(command);
      if (effect.kind === 'upkeep' && effect.name !== 'killCursors') return send(database, command);
      if (/write|structure/.test(effect.kind) && child.isLate()) throw lateWrite(effect);
      const { prefix } = data();
      if (names?.prefix !== prefix) names = new DatabaseNames(prefix);
      return sendToOwnDatabases(send, { database, command }, names);
    },
    began() {},
    hear: () => undefined,
  });
  afterLoading(/^(.*[\\/]node_modules[\\/]mongodb)[\\/]lib[\\/]index\.js$/, (_, [, folder]) =>
    patchDriver(folder!),
  );
}
