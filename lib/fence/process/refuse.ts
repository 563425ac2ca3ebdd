import { AsyncLocalStorage } from 'node:async_hooks';
import type { Socket } from 'node:net';
import { isUserFile } from '../../node/call-sites.js';
import { nextTurn } from '../../node/real-time.js';
import { showEndpoint } from '../../node/endpoint.js';
import type { Attempt, Refusal } from '../attempt.js';

/** After these, a client that keeps trying gets no answer, and so no reason to set another timer. */
const MOST_RETRIES = 3;

interface Earlier {
  address: string;
  error: Error;
  retries: number;
}

/** Set in all that a client does because it has been refused. */
const afterRefusal = new AsyncLocalStorage<Earlier>();
const lastRefusals = new Map<string, Earlier>();

/** The refusal whose context the running code has, if it is of this address. */
export function refusedEarlier(attempt: Attempt): Earlier | undefined {
  const earlier = afterRefusal.getStore();
  return earlier?.address === showEndpoint(attempt) ? earlier : undefined;
}

/** node-redis tries again in a loop of its own, which does not take on the context of the error. */
function inLoop(attempt: Attempt): Earlier | undefined {
  const { protocol, sites } = attempt;
  const isResumed =
    sites.some(({ isAwaiting }) => isAwaiting) &&
    !sites.some((site) => !site.isAwaiting && isUserFile(site.file));
  return protocol === 'redis' && isResumed ? lastRefusals.get(showEndpoint(attempt)) : undefined;
}

/** Reports a refusal unless the client is only trying again, and gives `fail` the error. */
export function refuse(attempt: Attempt, { error, report }: Refusal, fail: (error: Error) => void): void {
  const earlier = refusedEarlier(attempt) ?? inLoop(attempt);
  const refused = earlier ?? { address: showEndpoint(attempt), error, retries: 0 };
  if (earlier) earlier.retries++;
  if (attempt.protocol === 'redis') lastRefusals.set(refused.address, refused);
  if (!earlier) report();
  if (refused.retries <= MOST_RETRIES) afterRefusal.run(refused, fail, error);
}

function postgresError(message: string): Buffer {
  const response = Buffer.from(`E0000SFATAL\0C28000\0M${message}\0\0`);
  response.writeUInt32BE(response.length - 1, 1);
  return response;
}

/** Ends a socket with an error, after its client has added its listeners. */
export function endWith(socket: Socket, { wasAsked }: Attempt, error: Error): void {
  // A PostgreSQL client that is only cut off in its start-up would try again at once, for good.
  if (wasAsked) socket.push(postgresError(error.message));
  void nextTurn().then(() => socket.destroy(wasAsked ? undefined : error));
}
