import { until } from '../../node/real-time.js';
import { TestbedError } from '../../core/errors.js';
import { installLine } from '../../project/package-manager.js';
import { show, type Pattern } from '../../records/partial-match.js';
import type { Plugin } from '../../core/plugin.js';
import type { Records } from '../../records/selectable-records.js';
import { jsonOrText, type AnyData } from '../../internals/nest-microservices-wire.js';
import { loadMicroservices, routeOf, warmUp } from '../../internals/nest-microservices.js';
import { Broker } from './broker.js';
import { Deliveries } from './deliveries.js';
import { Replies } from './replies.js';
import { install } from './running-brokers.js';
import { Sender, type MessageTarget } from './sender.js';
import type { MessagePattern, SentMessage } from './sent-message.js';

export type { MessagePattern, MessageTarget, SentMessage };

type Fields = Pattern<Omit<SentMessage, 'pattern' | 'data' | 'key' | 'headers' | 'body'>> & {
  pattern?: MessagePattern;
  data?: unknown;
  key?: unknown;
  headers?: object;
};

type Value = string | number | boolean | object | null | undefined;

/**
 * The messages that the running test has made the app send, and the means to talk to the app.
 * @example expect(t.messages.one('order.placed').data).toEqual({ id: 7 });
 */
export interface Messages extends Records<SentMessage, Fields> {
  /**
   * Sends a request to the app, and gives its handler's answer or rejects with an `Error`.
   * @example expect(await t.messages.send({ cmd: 'price' }, { sku: 'tea' })).toBe(450);
   */
  send<Answer = unknown>(pattern: MessagePattern, data: unknown, target?: MessageTarget): Promise<Answer>;
  /**
   * Sends an event to the app, and waits for its handlers.
   * @example await t.messages.emit('payment.settled', { orderId: 7 });
   */
  emit(pattern: MessagePattern, data: unknown, target?: MessageTarget): Promise<void>;
  /**
   * Answers the app's requests for a pattern until the test ends, with a value or a function of the data.
   * @example t.messages.reply('stock.reserve', ({ sku }: { sku: string }) => ({ sku, reserved: true }));
   */
  reply<Data = AnyData>(pattern: MessagePattern, answer: ((data: Data) => unknown) | Value): void;
}

/**
 * The settings of `messages()`.
 * @example messages({ replies: { 'rates.get': { eur: 1 } } });
 */
export interface MessagesOptions {
  /**
   * Answers for the boot and every test, by pattern, where an object pattern is written as JSON.
   * @example messages({ replies: { '{"cmd":"rates"}': { eur: 1 } } });
   */
  replies?: Record<string, ((data: AnyData) => unknown) | Value>;
}

const BOOT_MESSAGES_MS = 4000;

/**
 * Stands in for the app's Kafka, RabbitMQ, NATS and MQTT brokers, in this process.
 * @example messages = this.use(messages());
 */
export function messages(options: MessagesOptions = {}): Plugin<Messages> {
  return {
    name: 'messages',
    async start(context) {
      const nest = await loadMicroservices();
      if (!nest)
        throw new TestbedError(
          `messages() needs @nestjs/microservices, which is not installed.\nRun: ${installLine('@nestjs/microservices', { dev: false })}`,
        );
      const route = (pattern: unknown): string =>
        routeOf(
          nest,
          typeof pattern === 'string' && pattern[0] === '{' ? jsonOrText(Buffer.from(pattern)) : pattern,
        );
      const { records, add } = context.records<SentMessage, Fields>({
        title: 'Messages sent',
        noun: 'message',
        nameOf: ({ pattern }) => route(pattern),
        line: ({ kind, pattern, data }) => `${kind} ${route(pattern)} ${show(data)}`,
      });
      const standing = Object.entries(options.replies ?? {}).map(
        ([key, answer]) => [route(key), answer] as const,
      );
      const replies = new Replies(context, new Map(standing));
      const deliveries = new Deliveries(context);
      const broker = new Broker({ context, deliveries, replies, record: add, routeOf: route });
      const sender = new Sender(broker);
      const warm = new Set<string>();
      // What the boot has set off belongs to the baseline, and not to the first test.
      const drain = (): Promise<boolean> => until(BOOT_MESSAGES_MS, () => deliveries.pending().length === 0);
      install(nest, broker);
      const actions: Pick<Messages, 'send' | 'emit' | 'reply'> = {
        send: (pattern, data, target = {}) => sender.send(pattern, data, target) as Promise<never>,
        emit: (pattern, data, target = {}) => sender.emit(pattern, data, target),
        reply: (pattern, answer) => replies.set(route(pattern), answer),
      };
      return {
        handle: Object.assign(records, actions),
        async afterBoot(app) {
          sender.app = app;
          broker.endBoot();
          for (const party of Array.from(broker.parties))
            if (party.role === 'Client' && !warm.has(party.transport) && warm.add(party.transport))
              await context.inRunningTest(() => warmUp(party));
          await drain();
        },
        afterSeed: drain,
        endTest: () => (replies.endTest(), deliveries.freeLanes()),
        pending: () => deliveries.pending(),
      };
    },
  };
}
