// Compares an app outside this project with its build. CONTRIBUTING.md says how.
import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { UndoStack } from '../../../lib/core/undo-stack.js';
import type { App } from './app.js';
import { compareWithBuild } from './compare.js';

const [file] = process.argv.slice(2);
if (!file) throw new Error('Name the JSON file that describes the app.');
const app: App = JSON.parse(readFileSync(file, 'utf8'));
const undo = new UndoStack();
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => undo.unwind().finally(() => process.exit(1)));

try {
  const folder = resolve(dirname(file), app.folder);
  const { differences, failure, statuses, plugins } = await compareWithBuild({ ...app, folder }, undo);
  for (const difference of differences) console.log(difference);
  if (failure) console.log(`The library failed the test:\n${failure}`);
  console.log(`Plugins: ${plugins.join(', ')}\nThe build's statuses: ${JSON.stringify(statuses)}`);
  console.log(`${differences.length} answers differ. The build's value is left of each ≠.`);
  process.exitCode = differences.length > 0 || failure ? 1 : 0;
} finally {
  await undo.unwind();
}
