// What a command does, and how to send it to a suite's own databases.
import { TestbedError } from '../../core/errors.js';
import type { Document } from '../../internals/mongodb.js';

const HANDSHAKE =
  /^(hello|ismaster|ping|buildInfo|sasl\w+|authenticate|getnonce|endSessions|killCursors|abortTransaction)$/i;
const WRITES_ROWS = /^(insert|update|delete|findAndModify|bulkWrite)$/i;
const CHANGES_STRUCTURE =
  /^(create\w*|drop\w*|collMod|renameCollection|convertToCapped|cloneCollectionAsCapped|mapReduce|applyOps)$/i;
const ON_COLLECTION =
  /^(find|aggregate|count|distinct|getMore|killCursors|listIndexes|insert|update|delete|findAndModify|create|drop|createIndexes|dropIndexes|collMod)$/i;
const SERVER_WIDE =
  /^(shutdown|replSet(Reconfig|StepDown|Freeze)|setParameter|setFeatureCompatibilityVersion|setDefaultRWConcern|fsync|killAllSessions\w*|applyOps)$/i;

export interface Effect {
  name: string;
  collection: string | undefined;
  /** `upkeep` keeps a connection or a cursor in order, and is no doing of the app. */
  kind: 'upkeep' | 'read' | 'write' | 'structure' | 'server';
}

export function effectOf(command: Document): Effect {
  const name = Object.keys(command)[0]!;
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

/** The databases of one suite are the app's, each with a prefix. */
export const realName = (prefix: string, database: string): string =>
  prefix + database.replace(/^testbed_[\da-f]{8}_/, '');

function withRealStages(pipeline: Document[], prefix: string, ownSession: unknown): Document[] {
  const moved = (place: unknown): unknown =>
    (place as Document | undefined)?.db
      ? { ...(place as Document), db: realName(prefix, (place as Document).db) }
      : place;
  return pipeline.flatMap((stage): Document[] => {
    if (stage.$out) return [{ $out: moved(stage.$out) }];
    if (stage.$merge?.into) return [{ $merge: { ...stage.$merge, into: moved(stage.$merge.into) } }];
    if (!stage.$changeStream) return [stage];
    // The app hears neither of other suites nor of what is put back between tests, and sees its own names.
    const isOurs = { 'ns.db': { $regex: `^${prefix}` }, 'lsid.id': { $ne: ownSession } };
    const name = { $cond: ['$ns.db', { $substrCP: ['$ns.db', prefix.length, 64] }, '$$REMOVE'] };
    return [
      stage,
      { $match: { $or: [isOurs, { operationType: 'invalidate' }] } },
      { $addFields: { 'ns.db': name } },
    ];
  });
}

/** `ownSession` is the id of the session in which the baseline is put back. */
export function inOwnDatabases(
  database: string,
  command: Document,
  prefix: string,
  ownSession?: unknown,
): [string, Document] {
  const { name, collection } = effectOf(command);
  const real = (namespace: string): string => realName(prefix, namespace);
  const changes: Document = {
    ...(Array.isArray(command.pipeline) && {
      pipeline: withRealStages(command.pipeline, prefix, ownSession),
    }),
    ...(name === 'renameCollection' && {
      renameCollection: real(command.renameCollection),
      to: real(command.to),
    }),
    ...(name === 'listDatabases' && { filter: { name: { $regex: `^${prefix}` } } }),
    ...(command.nsInfo && {
      nsInfo: command.nsInfo.map((each: Document) => ({ ...each, ns: real(each.ns) })),
    }),
    // The set has one member.
    ...(command.writeConcern?.w > 1 && { writeConcern: { ...command.writeConcern, w: 1 } }),
  };
  const isOnCollection = ON_COLLECTION.test(name) && !!collection && !collection.startsWith('$cmd');
  const isServers =
    /^(config|local|\$external)$/.test(database) ||
    (database === 'admin' && !isOnCollection && !/^(listCollections|dropDatabase)$/.test(name));
  return [isServers ? database : real(database), { ...command, ...changes }];
}

export const nameOf = ({ name, collection }: Pick<Effect, 'name' | 'collection'>): string =>
  `${name} ${collection ?? ''}`.trim();

export const lateWrite = (effect: Effect): TestbedError =>
  new TestbedError(
    `refused the MongoDB command "${nameOf(effect)}" of a test that has ended, as it would reach the next test.\nWait for that work in the test, with t.settled().`,
  );
