// The parent's side of the files by which it talks to its threads and children.
import {
  closeSync,
  mkdtempSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TestbedError } from '../../core/errors.js';
import { Trace } from '../../node/trace.js';
import type { Link, ParentState, Report } from '../family.js';
import { ownMoves } from './moved-servers.js';
import { ownServers } from './own-servers.js';
import { allRules, isFenced, ownerNow, reportToFence } from './rules.js';

/** Made for the first child. Only this account can read it, as it has the test servers' passwords. */
let folder: string | undefined;
let lastId = 0;
let bytesRead = 0;
const owners: ParentState['owners'] = {};

const families = (): Array<NonNullable<ReturnType<typeof allRules>[number]['family']>> =>
  allRules().flatMap(({ family }) => family ?? []);

export const isParent = (): boolean => families().length > 0;

/** Tells the children how things stand. */
export function publish(): void {
  if (!folder) return;
  const suites = families().flatMap((family) => family.suites());
  const state: ParentState = {
    isFenced: isFenced(),
    listening: ownServers(),
    moves: ownMoves(),
    suites,
    owners,
  };
  writeFileSync(join(folder, 'next'), JSON.stringify(state));
  renameSync(join(folder, 'next'), join(folder, 'state'));
}

/** Acts on what the children have reported since the last call. */
export function listen(): void {
  const size = folder ? statSync(join(folder, 'reports')).size : 0;
  if (size <= bytesRead) return;
  const [file, bytes] = [openSync(join(folder!, 'reports'), 'r'), Buffer.alloc(size - bytesRead)];
  readSync(file, bytes, 0, bytes.length, bytesRead);
  closeSync(file);
  const whole = bytes.subarray(0, bytes.lastIndexOf('\n') + 1);
  bytesRead += whole.length;
  for (const line of String(whole).split('\n').filter(Boolean)) {
    const report = JSON.parse(line) as Report;
    if (!families().some((family) => family.hear(report)) && report.refusal)
      reportToFence(new TestbedError(report.refusal));
  }
}

export interface Child {
  link: Link;
  /** From now on it belongs to the running code, which has sent it a message. */
  updateOwner(): void;
  forgetOwner(): void;
}

export function newChild(): Child {
  if (!folder) {
    const made = (folder = mkdtempSync(join(tmpdir(), 'nest-testbed-')));
    writeFileSync(join(made, 'reports'), '');
    process.once('exit', () => rmSync(made, { recursive: true, force: true }));
  }
  const id = ++lastId;
  const { suite, test } = (owners[id] = ownerNow());
  publish();
  return {
    link: { folder, id, suite, test, startedAt: new Trace().line },
    updateOwner() {
      const next = ownerNow();
      if (!next.suite || JSON.stringify(next) === JSON.stringify(owners[id])) return;
      owners[id] = next;
      publish();
    },
    forgetOwner: () => void delete owners[id],
  };
}
