import { schemaChanged } from '../../broken-isolation.js';
import type { Isolation } from '../engine.js';
import type { Catalog } from './catalog.js';
import type { Resetter } from './server-engine.js';
import type { ServerStore } from './server-store.js';

export function byReset(store: ServerStore, resetter: Resetter): Isolation {
  return {
    capture: () => resetter.capture(),
    async begin() {
      store.isolated = true;
      store.schemaStatement = undefined;
    },
    async undo() {
      const { schemaStatement } = store;
      await store.stopStragglers();
      if (!(await resetter.restore(!!schemaStatement))) throw schemaChanged(schemaStatement?.sql);
    },
  };
}

export function byCopy(store: ServerStore, catalog: Catalog): Isolation {
  let baseline: string | undefined;
  let spare: Promise<string> | undefined;

  /** The next test's copy is made while this one runs. */
  function prepare(): Promise<string> {
    spare ??= catalog.copy(baseline!);
    spare.catch(() => {}); // Reported when it is needed.
    return spare;
  }

  async function moveOn(): Promise<void> {
    await store.reconnect(() => prepare().finally(() => (spare = undefined)));
  }

  return {
    async capture() {
      for (const outdated of [baseline, await spare]) if (outdated) catalog.drop(outdated);
      // The database that the app has used so far is left as it is, to be copied.
      [baseline, spare] = [store.own!.name, undefined];
      await moveOn();
    },
    async begin() {
      void prepare();
    },
    async undo() {
      const used = store.own!.name;
      await store.stopStragglers();
      await moveOn();
      void prepare();
      catalog.drop(used);
    },
  };
}
