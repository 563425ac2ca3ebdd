import { nextTurn } from '../../node/real-time.js';
import { isError, messageOf, TestbedError } from '../../core/errors.js';
import type { PluginContext } from '../../core/plugin.js';
import type { Packet } from '../../internals/nest-microservices-codecs.js';
import { isObservable } from '../../internals/nest-microservices-handlers.js';
import { tooLate } from './failures.js';

interface Stream {
  forEach(next: (value: unknown) => void): Promise<void>;
}

/** What Nest's own filter answers with, except that the message of an `Error` is kept: the test has chosen it. */
function errorPayload(thrown: unknown): unknown {
  const error = (thrown as { getError?(): unknown } | undefined)?.getError?.() ?? thrown;
  return typeof error === 'object' && error && !isError(error)
    ? error
    : { status: 'error', message: messageOf(error) };
}

const isFailedAssertion = (error: unknown): error is Error =>
  isError(error) && (error.name === 'AssertionError' || 'matcherResult' in error);

/** What a test has said that the other services answer. */
export class Replies {
  readonly #ofTest = new Map<string, unknown>();

  constructor(
    private readonly context: PluginContext,
    private readonly standing: Map<string, unknown>,
  ) {}

  set(route: string, answer: unknown): void {
    if (this.context.isLate()) throw tooLate(route);
    if (!this.context.currentTest().isTest)
      throw new TestbedError(
        `cannot reply to ${route} outside a test, as reply() lasts for one. Move it into the test or a ` +
          `beforeEach(), or use messages({ replies }) for the boot and every test.`,
      );
    this.#ofTest.set(route, answer);
  }

  get routes(): string[] {
    return [...this.standing.keys(), ...this.#ofTest.keys()];
  }

  endTest(): void {
    this.#ofTest.clear();
  }

  /** Gives `respond` the packets that a Nest service would send for the answer. */
  async answer(route: string, data: unknown, respond: (packet: Packet) => void): Promise<void> {
    const answer = (this.#ofTest.has(route) ? this.#ofTest : this.standing).get(route);
    try {
      const result: unknown = await (typeof answer === 'function' ? answer(data) : answer);
      if (isError(result)) throw result;
      if (!isObservable(result)) return respond({ response: result, isDisposed: true });
      await this.#stream(result as Stream, respond);
    } catch (error) {
      // The app may swallow the error, and the test would pass with a broken expectation.
      if (isFailedAssertion(error)) this.context.fail(error);
      respond({ err: errorPayload(error), isDisposed: true });
    }
  }

  /** The end travels with the last value if both come at once, since Kafka would make a null of an end alone. */
  async #stream(stream: Stream, respond: (packet: Packet) => void): Promise<void> {
    const held: Packet[] = [];
    const flush = (): void => held.splice(0).forEach(respond);
    try {
      await stream.forEach((response) => {
        if (held.push({ response }) === 1) void nextTurn().then(flush);
      });
      held.push({ ...held.pop(), isDisposed: true });
    } finally {
      flush();
    }
  }
}
