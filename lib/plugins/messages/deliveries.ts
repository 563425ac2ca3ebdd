import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { nextTurn } from '../../node/real-time.js';
import type { PluginContext, TestHandle } from '../../core/plugin.js';
import { handle, type Handling } from '../../internals/nest-microservices-handlers.js';
import type { Party } from '../../internals/nest-microservices-party.js';
import type { Wire } from '../../internals/nest-microservices-wire.js';
import { handlerFailure, notHandled, reasonOf, tooLate } from './failures.js';
import type { Subscription } from './link.js';

/** A subscription, and the server or client that has it. */
export interface Receiver {
  party: Party;
  subscription: Subscription;
}

interface Received {
  route: string;
  outcome: string;
  settlement?: string;
}

export const hasEnded = (test: TestHandle): boolean => test.isTest && test.ended;

/** Why a message has not got to any handler, if it has not. */
export function whyUnhandled(handlings: Array<Handling | undefined>, route: string): Error | undefined {
  if (handlings.includes(undefined)) return tooLate(route);
  return handlings.some((each) => each!.reachedHandler)
    ? undefined
    : notHandled(route, handlings[0]!.driverError);
}

/** Why a request is never going to be answered, if it is not. Nothing is delivered again, so it would wait for ever. */
export async function whyUnanswered(
  handled: Promise<Array<Handling | undefined>>,
  route: string,
): Promise<Error | undefined> {
  const handlings = await handled;
  // An answer leaves a tick after the handler's end, and arrives a turn after that.
  for (let turn = 0; turn < 2; turn++) await nextTurn();
  const thrown = handlings.find((each) => each?.driverError !== undefined)?.driverError;
  return whyUnhandled(handlings, route) ?? (thrown === undefined ? undefined : handlerFailure(thrown));
}

/** Hands messages to the app, each as a part of the test that caused it. */
export class Deliveries {
  readonly #underWay = new Set<{ what: string; test: TestHandle }>();
  /** For each lane: when its last message lets the next one go. */
  readonly #lanes = new Map<string, Promise<void>>();
  readonly #add: (record: Received) => void;

  constructor(private readonly context: PluginContext) {
    this.#add = context.records<Received>({
      title: 'Messages received',
      noun: 'message',
      nameOf: ({ route, outcome, settlement }) =>
        `${route} → ${outcome}${settlement ? `, ${settlement}` : ''}`,
    }).add;
  }

  /** Makes `t.settled()` wait for `work`. */
  track<T>(what: string, work: Promise<T>): Promise<T> {
    const entry = { what, test: this.context.currentTest() };
    const forget = (): void => void this.#underWay.delete(entry);
    this.#underWay.add(entry);
    work.then(forget, forget);
    return work;
  }

  pending(): string[] {
    return [...this.#underWay].filter(({ test }) => !hasEnded(test)).map(({ what }) => what);
  }

  /** A handler that is stuck must not hold up the next test's messages. */
  freeLanes(): void {
    this.#lanes.clear();
  }

  /** An answer is no work of its own, so it has no span and no record. */
  deliverAnswer({ subscription }: Receiver, wire: Wire): void {
    const arriving = nextTurn().then(() => handle(() => subscription.receive(wire, { settle() {} })));
    void this.track('an answer to a request', arriving);
  }

  /** Resolves when the handlers have ended, or with nothing if the test ended before their turn. */
  deliver(receiver: Receiver, wire: Wire, route: string): Promise<Handling | undefined> {
    const test = this.context.currentTest();
    const lane = receiver.subscription.laneOf?.(wire);
    const ahead = lane === undefined ? undefined : this.#lanes.get(lane);
    let release = (): void => {};
    if (lane !== undefined) this.#lanes.set(lane, new Promise((resolve) => (release = resolve)));
    const handled = Promise.all([nextTurn(), ahead])
      .then(() =>
        hasEnded(test) ? undefined : test.run(() => this.#process(receiver, wire, route, release)),
      )
      .finally(release);
    return this.track(`the handler of the message ${route}`, handled);
  }

  #process(
    { party, subscription }: Receiver,
    wire: Wire,
    route: string,
    release: () => void,
  ): Promise<Handling> {
    const settlement = party.acknowledgesByHand ? 'not acknowledged' : undefined;
    const record: Received = { route, outcome: 'still running', settlement };
    const attributes = {
      'messaging.system': wire.transport,
      'messaging.destination.name': subscription.queue ?? wire.address,
    };
    this.#add(record);
    return trace
      .getTracer('nest-testbed/messages')
      .startActiveSpan(`process ${route}`, { kind: SpanKind.CONSUMER, attributes }, async (span) => {
        const settle = (word: string): void => {
          record.settlement = word;
          if (span.isRecording()) span.setAttribute('messaging.settlement', word);
          release();
        };
        const handling = await handle(() => subscription.receive(wire, { settle }));
        const failure = handling.handlerError ?? handling.driverError;
        record.outcome =
          handling.reachedHandler || party.role === 'Client' ? 'handled' : 'reached no handler';
        if (failure !== undefined) {
          record.outcome = `failed: ${reasonOf(failure)}`;
          span.setStatus({ code: SpanStatusCode.ERROR, message: reasonOf(failure) });
        }
        if (
          handling.driverError !== undefined &&
          wire.transport === 'kafka' &&
          !hasEnded(this.context.currentTest())
        )
          this.context.note(
            `Kafka would deliver the failed message ${route} again, and messages() does not.`,
          );
        span.end();
        return handling;
      });
  }
}
