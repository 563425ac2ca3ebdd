// What a command does.
import { TestbedError } from '../../core/errors.js';
import type { Document } from '../../internals/mongodb.js';

const HANDSHAKE =
  /^(hello|ismaster|ping|buildInfo|sasl\w+|authenticate|getnonce|endSessions|killCursors|abortTransaction)$/i;
const WRITES_ROWS = /^(insert|update|delete|findAndModify|bulkWrite)$/i;
const CHANGES_STRUCTURE =
  /^(create\w*|drop\w*|collMod|renameCollection|convertToCapped|cloneCollectionAsCapped|mapReduce|applyOps)$/i;
const SERVER_WIDE =
  /^(shutdown|replSet(Reconfig|StepDown|Freeze)|setParameter|setFeatureCompatibilityVersion|setDefaultRWConcern|fsync|killAllSessions\w*|applyOps)$/i;

export interface Effect {
  name: string;
  collection: string | undefined;
  /** `upkeep` keeps a connection or a cursor in order, and is no doing of the app. */
  kind: 'upkeep' | 'read' | 'write' | 'structure' | 'server';
}

export function effectOf(command: Document): Effect {
  const [name = ''] = Object.keys(command);
  const collection = [name === 'getMore' ? command.collection : command[name]].find(
    (each) => typeof each === 'string',
  );
  const last = command.pipeline?.at(-1) ?? {};
  const kinds: Array<[boolean, Effect['kind']]> = [
    [HANDSHAKE.test(name), 'upkeep'],
    [SERVER_WIDE.test(name), 'server'],
    [CHANGES_STRUCTURE.test(name) || '$out' in last || '$merge' in last, 'structure'],
    [WRITES_ROWS.test(name) || name === 'commitTransaction', 'write'],
  ];
  return { name, collection, kind: kinds.find(([holds]) => holds)?.[1] ?? 'read' };
}

export const nameOf = ({ name, collection }: Pick<Effect, 'name' | 'collection'>): string =>
  `${name} ${collection ?? ''}`.trim();

export const lateWrite = (effect: Effect): TestbedError =>
  new TestbedError(
    `refused the MongoDB command "${nameOf(effect)}" of a test that has ended, as it would reach the next test.\nWait for that work in the test, with t.settled().`,
  );
