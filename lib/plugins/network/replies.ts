import { TestbedError } from '../../core/errors.js';
import { show } from '../../records/partial-match.js';
import { safeLine } from '../../records/redact.js';

/**
 * An answer as plain data.
 * @example t.network.reply('POST https://pay.example/charges', { status: 201, json: { id: 'payment-1' } });
 */
export interface PlainAnswer {
  /**
   * The status of the answer. Default: 200.
   * @example t.network.reply('POST https://pay.example/charges', { status: 402 });
   */
  status?: number;
  /**
   * The headers of the answer, by name.
   * @example t.network.reply('https://pay.example/*', { status: 429, headers: { 'retry-after': '1' } });
   */
  headers?: Record<string, string>;
  /**
   * A value to send as a JSON body.
   * @example t.network.reply('POST https://pay.example/charges', { json: { id: 'payment-1' } });
   */
  json?: unknown;
  /**
   * Text or bytes to send as they are.
   * @example t.network.reply('GET https://pay.example/health', { body: 'ok' });
   */
  body?: string | Uint8Array;
}

/**
 * What an outgoing request gets. `Response.error()` breaks the connection.
 * @example
 * t.network.reply('POST https://pay.example/charges', async (request) => ({ body: await request.text() }));
 */
export type Answer =
  PlainAnswer | Response | ((request: Request) => PlainAnswer | Response | Promise<PlainAnswer | Response>);

export interface Reply {
  matches(method: string, url: URL): boolean;
  answer: Answer;
}

const escaped = (text: string): string => text.replace(/[\\^$.+?()[\]{}|]/g, '\\$&');
const isResponse = (answer: unknown): answer is Response =>
  typeof (answer as Response | undefined)?.clone === 'function';

function checked(answer: unknown, target: string): PlainAnswer | Response {
  const isPlain =
    typeof answer === 'object' &&
    answer !== null &&
    !Array.isArray(answer) &&
    Object.keys(answer).every((key) => /^(status|headers|json|body)$/.test(key));
  if (isResponse(answer) || isPlain) return answer as PlainAnswer;
  throw new TestbedError(
    `the answer to "${target}" is ${safeLine(show(answer))}. Give { status, headers, json, body }, as in { json: { id: 1 } }, or a Response.`,
  );
}

export function replyTo(target: string, answer: Answer): Reply {
  const [, method, origin, path = '', query] =
    /^(?:([A-Za-z]+) +)?((?:https?|\*):\/\/[^\s/?#]+|\*)([^\s?#]*)(?:\?([^#]*))?$/.exec(String(target)) ?? [];
  if (!origin)
    throw new TestbedError(
      `cannot reply to ${show(target)}. Give a whole URL, with or without a method: 'POST https://pay.example/v1/charges/:id'.`,
    );
  const host = origin.toLowerCase().replace(/^(https:.*):443$|^(http:.*):80$/, '$1$2');
  const inPath = path.replace(/[^!-~]+/g, encodeURIComponent).replace(/\/$/, '');
  const source =
    escaped(host).replaceAll('*', origin === '*' || !path ? '.*' : '[^/]*') +
    escaped(inPath)
      .replaceAll('*', '.*')
      .replace(/(?<=\/):[A-Za-z_]\w*/g, '[^/]+');
  const pattern = new RegExp(`^${source}/?$`);
  const wanted = [...new URLSearchParams(query)];
  const hasQuery = ({ searchParams }: URL): boolean =>
    wanted.every(([name, value]) =>
      searchParams.getAll(name).some((each) => each === value || /^(\*|:\w+)$/.test(value)),
    );
  return {
    matches: (sent, url) =>
      (method ?? sent).toUpperCase() === sent.toUpperCase() &&
      pattern.test(url.origin + url.pathname) &&
      hasQuery(url),
    answer:
      typeof answer === 'function'
        ? async (request) => checked(await answer(request), target)
        : checked(answer, target),
  };
}

export async function responseTo(request: Request, { answer }: Reply): Promise<Response> {
  const given = typeof answer === 'function' ? await answer(request) : answer;
  if (isResponse(given)) return given.type === 'error' ? given : given.clone();
  const { status, headers, json, body } = given;
  return json === undefined
    ? new Response(body as string, { status, headers })
    : Response.json(json, { status, headers });
}
