import { isError, TestbedError } from '../../core/errors.js';
import { didYouMean } from '../../records/nearest.js';

/** The message of what a handler failed with, which is seldom an `Error`. */
export function reasonOf(failure: unknown): string {
  const message = (failure as { message?: unknown } | undefined)?.message ?? failure;
  return typeof message === 'string' ? message : JSON.stringify(message);
}

/** What a handler answered with, as an `Error` that has its fields too. */
export function handlerFailure(failure: unknown): Error {
  const fields = typeof failure === 'object' && !isError(failure) ? failure : {};
  return Object.assign(new Error('', { cause: failure }), fields, { message: reasonOf(failure) });
}

const quoted = (route: string): string => (route.startsWith('{') ? route : `"${route}"`);

/** `handled` maps each route of the app's servers to its transport. */
export function noHandler(route: string, handled: Map<string, string>, where: string): TestbedError {
  const all = [...handled.keys()].slice(0, 40).join(', ');
  return new TestbedError(
    `the app has no handler for ${quoted(route)}${where}. ` +
      (handled.size > 0
        ? `${didYouMean(route, handled)}It has handlers for: ${all}.`
        : `No Kafka, RabbitMQ, NATS or MQTT server with a handler is listening there.\nSet entryPoint to the ` +
          `file that calls createMicroservice(), or connectMicroservice() and startAllMicroservices().`),
  );
}

export function notAnswering(route: string): TestbedError {
  return new TestbedError(
    `the handler for ${quoted(route)} is an @EventPattern, which gives no answer on Kafka. Use emit().`,
  );
}

export function notHandled(route: string, cause: unknown): TestbedError {
  return new TestbedError(
    `the server dropped the message for ${quoted(route)}` +
      `${cause === undefined ? '' : `, with the error "${reasonOf(cause)}"`}. Its log may say more.\n` +
      `If it has a custom deserializer, give the payload as a Buffer with the bytes that it expects.`,
    { cause },
  );
}

/** `known` maps each route that would have been answered to what answers it. */
export function noAnswer(
  route: string,
  known: Map<string, string>,
  { isTest }: { isTest: boolean },
): TestbedError {
  const [pattern, key] = [route.startsWith('{') ? route : `'${route}'`, `'${route}'`];
  const others = new Map([...known].filter(([name]) => name !== route));
  return new TestbedError(
    `the app sent a request to ${quoted(route)}, and nothing answers it. ${didYouMean(route, others)}`.trim() +
      (isTest
        ? `\nAnswer it before the app asks: t.messages.reply(${pattern}, answer).`
        : `\nAnswer it for the boot and every test: messages({ replies: { ${key}: answer } }).`),
  );
}

export function tooLate(route: string): TestbedError {
  return new TestbedError(
    `dropped a message for ${quoted(route)} of a test that has ended. Wait for it in the test, with t.settled().`,
  );
}
