import { AsyncLocalStorage } from 'node:async_hooks';
import { plainHost } from '../../node/endpoint.js';
import { TestbedError } from '../../core/errors.js';
import { during } from '../../core/origin.js';
import type { Pattern } from '../../records/partial-match.js';
import type { OutgoingConnection, Plugin } from '../../core/plugin.js';
import type { Records } from '../../records/selectable-records.js';
import { interceptRequests, type Chooser } from '../../internals/interceptors.js';
import { watchOutgoingRequests } from '../../internals/outgoing-http.js';
import { OfflineBoot } from './offline-boot.js';
import { replyTo, responseTo, type Answer, type Reply } from './replies.js';
import { keepBody, lineOf, traced, type OutgoingRecord } from './requests.js';

/**
 * The options of `network()`.
 * @example network = this.use(network({ allow: ['localhost:9000'] }));
 */
export interface NetworkOptions {
  /**
   * What may be reached: `'host'` for any of its ports, `'host:port'`, or the path of a local socket.
   * @example network({ allow: ['localhost:9000'] })
   */
  allow?: readonly string[];
  /**
   * Answers for the boot and for every test, by their targets.
   * @example network({ replies: { 'GET https://rates.example/eur': { json: { usd: 1.1 } } } })
   */
  replies?: Record<string, Answer>;
  /**
   * The boot's own requests that have no reply fail as they would with the network down, and the start goes on.
   * @example network({ offlineBoot: true })
   */
  offlineBoot?: boolean;
}

/**
 * The HTTP requests that the running test has made the app send, and the way to answer them.
 * @example expect(t.network.filter({ method: 'POST', url: /charges/ })).toHaveLength(1);
 */
export interface Network extends Records<OutgoingRecord, Pattern<OutgoingRecord>> {
  /**
   * Answers the app's requests to a target until the test ends. Of several that match, the last one answers.
   * @example t.network.reply('POST https://pay.example/v1/charges', { status: 201, json: { id: 'ch_1' } });
   */
  reply(target: string, answer: Answer): void;
}

/** The request that the running code is making. */
const calling = new AsyncLocalStorage<{ method: string; url: URL }>();

function replyLine(connection: OutgoingConnection, { isTest }: { isTest: boolean }): string | undefined {
  const { method, url } = calling.getStore() ?? {};
  if (!url || plainHost(url.hostname) !== plainHost(connection.host)) return undefined;
  const target = `${method!.toUpperCase()} ${url.origin}${url.pathname}`.replace(/['\\]/g, '\\$&');
  return isTest
    ? `answer it in the test: t.network.reply('${target}', { status: 200, json: {} });`
    : `answer it for the boot and every test: network({ replies: { '${target}': { status: 200, json: {} } } })`;
}

/**
 * Refuses the app's outgoing connections, fails the test that makes one, and lets a test answer its requests.
 * @example network = this.use(network());
 */
export function network({
  allow = [],
  replies = {},
  offlineBoot = false,
}: NetworkOptions = {}): Plugin<Network> {
  return {
    name: 'network',
    start(context) {
      const lasting = Object.entries(replies).map(([target, answer]) => replyTo(target, answer));
      let ofTest: Reply[] = [];
      const { records, add } = context.records<OutgoingRecord>({
        title: 'Outgoing requests',
        noun: 'outgoing request',
        nameOf: ({ url }) => url,
        line: lineOf,
      });
      const replyFor = (method: string, url: URL): Reply | undefined =>
        [...lasting, ...(context.isLate() ? [] : ofTest)].findLast(({ matches }) => matches(method, url));

      const choose: Chooser = ({ method, url: text }, plain, intercepted) => {
        if (!URL.canParse(text) || !context.isOurs()) return plain();
        const url = new URL(text);
        const reply = replyFor(method, url);
        return calling.run({ method, url }, reply ? intercepted : plain);
      };

      async function respond(request: Request): Promise<Response | undefined> {
        const reply = replyFor(request.method, new URL(request.url));
        if (!reply) return undefined;
        const record: OutgoingRecord = { method: request.method, url: request.url };
        const end = traced(record);
        add(record);
        await keepBody(record, 'requestBody', request);
        const response = await responseTo(request, reply).catch(
          (error: Error) => (context.fail(error), Response.error()),
        );
        await keepBody(record, 'responseBody', response);
        end(response.type === 'error' ? { error: 'the connection was broken' } : { status: response.status });
        return response;
      }

      const boot = new OfflineBoot(context);
      context.allowOnly(
        [allow].flat(),
        (connection) => replyLine(connection, context.currentTest()),
        (connection) => offlineBoot && boot.excuses(connection, calling.getStore()?.url),
      );
      context.onStop(
        interceptRequests(choose, (request) => during(respond(request), `the reply to ${request.url}`)),
      );
      context.onStop(
        watchOutgoingRequests(({ method, url, header }) => {
          if (
            header('x-testbed-request') ||
            !context.isOurs() ||
            !URL.canParse(url) ||
            replyFor(method, new URL(url))
          )
            return undefined;
          const record = { method, url };
          add(record);
          return traced(record);
        }),
      );

      function reply(target: string, answer: Answer): void {
        if (context.isLate()) throw new TestbedError('cannot add a reply for a test that has ended.');
        ofTest.push(replyTo(target, answer));
      }
      return {
        handle: Object.assign(records, { reply }),
        beginTest: () => boot.beginTest(),
        endTest: () => (ofTest = []),
      };
    },
  };
}
