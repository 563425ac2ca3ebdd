import { STATUS_CODES } from 'node:http';
import { graphqlOperationOf } from '../records/graphql-operation.js';
import { show } from '../records/partial-match.js';
import type { Exchange } from '../core/records.js';
import { isSecretName, safeLine } from '../records/redact.js';
import type { Colors } from './colors.js';
import { exceptionLines } from './exception-lines.js';

const BODY_LIMIT = 600;
const ROUTINE_HEADER =
  /^(:.*|host|connection|content-(length|type)|accept-encoding|transfer-encoding|user-agent)$/;
const NOTABLE_RESPONSE_HEADER = /^(location|set-cookie|www-authenticate|retry-after)$/;

function headerLines(headers: Record<string, unknown>, wanted: (name: string) => boolean): string[] {
  return Object.entries(headers)
    .filter(([name]) => wanted(name))
    .slice(0, 8)
    .map(([name, value]) =>
      isSecretName(name) ? `${safeLine(name)}: ***` : safeLine(`${name}: ${String(value)}`),
    );
}

function requestBody(body: unknown): string {
  if (body === undefined || typeof body === 'string') return body ?? '';
  if (ArrayBuffer.isView(body)) return `(${body.byteLength} bytes)`;
  try {
    return JSON.stringify(body, (name, value: unknown) => (isSecretName(name) ? '***' : value)).replace(
      /^\{\}$/,
      '',
    );
  } catch {
    return show(body);
  }
}

function responseBody({ responseBody: body = '', responseHeaders }: Exchange): string {
  const encoding = responseHeaders?.['content-encoding'];
  if (body && encoding) return `(${String(encoding)} data)`;
  return body.slice(0, 200).includes('\ufffd') ? '(binary data)' : body;
}

/** A request, its response and what the app threw. */
export function exchangeLines(exchange: Exchange, { bold, dim, green, red, yellow }: Colors): string[] {
  const { method, url, status, durationMs, sender, requestHeaders, responseHeaders = {} } = exchange;
  const paint = !status || status >= 500 ? red : status >= 400 ? yellow : green;
  const outcome = status ? `${status} ${STATUS_CODES[status] ?? ''}`.trim() : 'no response';
  const took = durationMs === undefined ? '' : dim(`  ${durationMs.toFixed(0)} ms`);
  const side = (arrow: string, headers: string[], body: string): string[] => [
    ...headers.map((line) => dim(`  ${arrow} ${line}`)),
    ...(body ? [`  ${dim(arrow)} ${safeLine(body, BODY_LIMIT)}`] : []),
  ];
  const operation = graphqlOperationOf(exchange);
  const thrown = exchange.exception === undefined ? [] : exceptionLines(exchange.exception);
  return [
    `${bold(safeLine(`${method} ${url}${operation ? ` (${operation})` : ''}`))} → ${paint(outcome)}${took}`,
    ...(sender
      ? [dim(`  as ${safeLine(requestBody('user' in sender ? sender.user : sender.claims) || '{}')}`)]
      : []),
    ...side(
      '>',
      headerLines(requestHeaders, (name) => !ROUTINE_HEADER.test(name)),
      requestBody(exchange.requestBody),
    ),
    ...side(
      '<',
      headerLines(responseHeaders, (name) => NOTABLE_RESPONSE_HEADER.test(name)),
      responseBody(exchange),
    ),
    ...thrown.map((line) => (line.startsWith(' ') ? dim(`  ${line}`) : red(`  ${line}`))),
  ];
}
