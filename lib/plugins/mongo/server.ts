import type { MongoClient } from 'mongodb';
import { now, sleep } from '../../node/real-time.js';
import { messageOf, TestbedError } from '../../core/errors.js';
import type { PluginContext } from '../../core/plugin.js';
import { ownClient } from '../../internals/mongodb.js';
import { joinKeeper } from '../../servers/embedded.js';

const PRIMARY_MS = 20_000;

/** A running server, and the library's own client of it. */
export interface MongoServer {
  url: string;
  client: MongoClient;
  /** `host:port` of each member. */
  addresses: string[];
}

/** Several test processes may do this at once. All but the first are told that it is done. */
async function becomePrimary(client: MongoClient, host: string): Promise<void> {
  const admin = client.db('admin');
  const config = { _id: 'testbed', members: [{ _id: 0, host }], writeConcernMajorityJournalDefault: false };
  const isPrimary = async (): Promise<boolean> => !!(await admin.command({ hello: 1 })).isWritablePrimary;
  if (await isPrimary()) return;
  await admin.command({ replSetInitiate: config }).catch(() => {});
  for (const deadline = now() + PRIMARY_MS; !(await isPrimary()); await sleep(10))
    if (now() > deadline)
      throw new Error(`it did not become the primary of its replica set in ${PRIMARY_MS / 1000} s.`);
}

export async function openServer(
  driver: unknown,
  given: string | undefined,
  context: PluginContext,
): Promise<MongoServer> {
  if (given !== undefined && !/^mongodb(\+srv)?:\/\//.test(given))
    throw new TestbedError('the URL of mongo() is not of the form mongodb://user:password@host:27017.');
  const url = given ?? (await joinKeeper('mongo', (step) => context.onStop(step)));
  const named = /\/\/(?:.*@)?([^/?]*)/.exec(url)![1]!;
  try {
    const client: MongoClient = ownClient(driver, url);
    context.onStop(() => context.unobserved(() => client.close()));
    if (!given) await becomePrimary(client, named);
    const { hosts = [] } = await client.db('admin').command({ hello: 1 });
    const seeds = client.options.hosts.map(String);
    return { url, client, addresses: [...seeds, ...hosts] };
  } catch (cause) {
    throw new TestbedError(`cannot use the MongoDB server at ${named}: ${messageOf(cause)}`, { cause });
  }
}
