import { Socket } from 'node:net';
import { runningTestbeds, origin } from '../core/origin.js';
import { patch, sharedPatch } from '../node/patch.js';

/**
 * A message for a callback that the boot has subscribed comes on a socket that belongs to no test. It is taken
 * as set off by the test that is running. A promise keeps its own context, so the boot's polling is not taken along.
 */
export const giveArrivalsToTests = sharedPatch(() => [
  patch(
    Socket.prototype,
    'push',
    (push) =>
      function (this: Socket, chunk: unknown, encoding?: BufferEncoding) {
        const { testbed, tests, internal } = origin.getStore() ?? {};
        if (chunk === null || tests || internal || !testbed?.scope.isTest || !runningTestbeds.has(testbed))
          return push.call(this, chunk, encoding);
        return origin.run({ testbed, tests: [testbed.scope] }, () => push.call(this, chunk, encoding));
      },
  ),
]);
