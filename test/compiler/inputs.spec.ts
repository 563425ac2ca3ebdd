import { rmSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Inputs, rechecked } from '../../lib/node/inputs.js';
import { projectOf } from '../support/project.js';

function observed() {
  const { cwd, write } = projectOf({ 'read/a.txt': 'one', 'listed/a.txt': '', 'v1/a': '', 'v2/a': '' });
  const at = (path: string) => join(cwd, path);
  symlinkSync(at('v1'), at('link'));
  utimesSync(at('read/a.txt'), 1, 1);
  const inputs = new Inputs();
  inputs.read(at('read/a.txt'));
  inputs.isFile(at('read/missing.txt'));
  inputs.isFolder(at('absent'));
  inputs.list(at('listed'));
  inputs.realPath(at('link/a'));
  return { at, write, inputs };
}

const CHANGES: Record<string, (project: ReturnType<typeof observed>) => void> = {
  'a file gets other bytes, of the same size and time': ({ at, write }) => {
    write({ 'read/a.txt': 'two' });
    utimesSync(at('read/a.txt'), 1, 1);
  },
  'a file goes': ({ at }) => rmSync(at('read/a.txt')),
  'a missing file comes': ({ write }) => write({ 'read/missing.txt': '' }),
  'a missing folder comes': ({ write }) => write({ 'absent/a': '' }),
  'a listed folder gets a file': ({ write }) => write({ 'listed/b.txt': '' }),
  'a link leads elsewhere': ({ at }) => {
    rmSync(at('link'));
    symlinkSync(at('v2'), at('link'));
  },
};

it.each(Object.entries(CHANGES))('notices that %s, by its content and by its stamp', async (_, change) => {
  const project = observed();
  const fresh = project.inputs.observations;
  // Only a file that has been left alone for a while gets a stamp.
  await new Promise((resolve) => setTimeout(resolve, 30));
  vi.setSystemTime(Date.now() + 60_000);
  onTestFinished(() => void vi.useRealTimers());
  const stamped = rechecked(fresh)!;
  expect(stamped).not.toEqual(fresh);
  expect(rechecked(stamped)).toBe(stamped);
  change(project);
  expect([rechecked(fresh), rechecked(stamped)]).toEqual([undefined, undefined]);
});

it('holds after the same bytes are written again, and after changes to what was not looked at', () => {
  const { write, inputs } = observed();
  write({ 'read/a.txt': 'one', 'read/other.txt': '', 'listed/a.txt': 'longer' });
  expect(rechecked(inputs.observations)).toHaveLength(5);
});

it('never holds for a file that changed between two reads', () => {
  const { at, write, inputs } = observed();
  write({ 'read/a.txt': 'two' });
  inputs.read(at('read/a.txt'));
  expect(rechecked(inputs.observations)).toBeUndefined();
});
