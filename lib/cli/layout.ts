import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import type { App } from './apps.js';
import { olderRunnersOf } from './older-configs/runners.js';

/** Where the files of `init` go, from the project's folder. */
export interface Layout {
  folder: string;
  baseClass: string;
  firstTest: string;
  /** Those of them that a test command of the project would run, wherever they were put. */
  stillFound: string[];
}

const PLACES = [
  ['test', 'app-test.ts'],
  ['testbed', 'app-test.ts'],
  ['testbed', 'app-base.ts'],
] as const;

/** The first place that the project's own test commands do not search. `testName`: that of the first test. */
export function layoutOf(app: App, testName: string): Layout {
  const isFound = olderRunnersOf(app);
  const layoutAt = ([name, classFile]: (typeof PLACES)[number]): Layout => {
    const folder = posix.join(app.folder, name);
    const [baseClass, firstTest] = [`${folder}/${classFile}`, `${folder}/${testName}`];
    return { folder, baseClass, firstTest, stillFound: [baseClass, firstTest].filter(isFound) };
  };
  const layouts = PLACES.map(layoutAt);
  return (
    layouts.find(({ baseClass }) => existsSync(join(app.root, baseClass))) ??
    layouts.find(({ stillFound }) => stillFound.length === 0) ??
    layoutAt(PLACES[0])
  );
}
