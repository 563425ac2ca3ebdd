// How a command is sent to a suite's own databases, and its reply read as the app's.
import { types } from 'node:util';
import type { Document, Send } from '../../internals/mongodb.js';
import { effectOf } from './commands.js';
import type { DatabaseNames } from './names.js';

const ON_COLLECTION =
  /^(find|aggregate|count|distinct|getMore|killCursors|listIndexes|insert|update|delete|findAndModify|create|drop|createIndexes|dropIndexes|collMod)$/i;

/** The fields that hold `database.collection`, by command. */
const NAMESPACES: Record<string, string[]> = {
  renameCollection: ['renameCollection', 'to'],
  dataSize: ['dataSize'],
};

/** For a place such as `{ db, coll }`. A name alone is in the command's own database. */
const moved = (place: Document, names: DatabaseNames): Document =>
  place?.db ? { ...place, db: names.real(place.db) } : place;

/** The app hears neither of other suites nor of what is put back between tests, and sees its own names. */
function afterChangeStream(names: DatabaseNames, ownSession: unknown): Document[] {
  const isOurs = { 'ns.db': names.condition, 'lsid.id': { $ne: ownSession } };
  const renamed = (field: string): Document => ({
    $cond: [`${field}.db`, { $mergeObjects: [field, { db: names.asAppsExpression(`${field}.db`) }] }, field],
  });
  return [
    { $match: { $or: [isOurs, { operationType: 'invalidate' }] } },
    { $addFields: { ns: renamed('$ns'), to: renamed('$to') } },
  ];
}

function withRealStages(pipeline: Document[], names: DatabaseNames, ownSession: unknown): Document[] {
  return pipeline.flatMap((stage): Document[] => {
    if (stage.$out) return [{ $out: moved(stage.$out, names) }];
    if (stage.$merge?.into) return [{ $merge: { ...stage.$merge, into: moved(stage.$merge.into, names) } }];
    return stage.$changeStream ? [stage, ...afterChangeStream(names, ownSession)] : [stage];
  });
}

/** For a condition on the name of a database. */
function onRealNames(condition: unknown, names: DatabaseNames): unknown {
  if (typeof condition === 'string') return names.real(condition);
  if (Array.isArray(condition)) return condition.map((each) => onRealNames(each, names));
  if (typeof condition !== 'object' || !condition || types.isRegExp(condition)) return condition;
  return Object.fromEntries(Object.entries(condition).map(([key, each]) => [key, onRealNames(each, names)]));
}

function filterOfDatabases({ name, ...others }: Document, names: DatabaseNames): Document {
  const regex = types.isRegExp(name) ? name : name?.$regex;
  const match = { input: names.asAppsExpression('$name'), regex, options: name?.$options };
  const byName = regex ? { $expr: { $regexMatch: match } } : name && { name: onRealNames(name, names) };
  return { $and: [{ name: names.condition }, { ...others, ...byName }] };
}

function withRealNames(command: Document, names: DatabaseNames, ownSession: unknown): Document {
  const { name } = effectOf(command);
  const { pipeline, nsInfo, writeConcern } = command;
  const namespaces = (NAMESPACES[name] ?? []).map((field) => [field, names.realNamespace(command[field])]);
  return {
    ...command,
    ...Object.fromEntries(namespaces),
    ...(Array.isArray(pipeline) && { pipeline: withRealStages(pipeline, names, ownSession) }),
    ...(name === 'mapReduce' && { out: moved(command.out, names) }),
    ...(name === 'listDatabases' && { filter: filterOfDatabases(command.filter ?? {}, names) }),
    ...(nsInfo && {
      nsInfo: nsInfo.map((each: Document) => ({ ...each, ns: names.realNamespace(each.ns) })),
    }),
    // The set has one member.
    ...(writeConcern?.w > 1 && { writeConcern: { ...writeConcern, w: 1 } }),
  };
}

/** Changes the names in a reply or in an error, and in none of the app's documents. */
function showAppsNames(reply: Document, names: DatabaseNames): void {
  for (const field of ['errmsg', 'db', 'ns'])
    if (typeof reply[field] === 'string') reply[field] = names.asApps(reply[field]);
  for (const each of reply.writeErrors ?? []) showAppsNames(each, names);
  for (const each of reply.databases ?? []) each.name = names.asApps(each.name);
}

export function realDatabaseOf(database: string, command: Document, names: DatabaseNames): string {
  const { name, collection } = effectOf(command);
  const isOnCollection = ON_COLLECTION.test(name) && !!collection && !collection.startsWith('$cmd');
  const isServers =
    ['config', 'local', '$external'].includes(database) ||
    (database === 'admin' && !isOnCollection && !['listCollections', 'dropDatabase'].includes(name));
  return isServers ? database : names.real(database);
}

/** `ownSession` is the id of the session in which the baseline is put back. */
export function sendToOwnDatabases(
  send: Send,
  { database, command }: { database: string; command: Document },
  names: DatabaseNames,
  ownSession?: unknown,
): Promise<unknown> {
  return send(realDatabaseOf(database, command, names), withRealNames(command, names, ownSession), (reply) =>
    showAppsNames(reply, names),
  );
}
