import { STATUS_CODES } from 'node:http';
import { HttpStatus } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import { differences, show } from '../records/partial-match.js';
import { safeLine, withSecrets } from '../records/redact.js';
import { exchangesByResponse } from '../http/client.js';
import { colors } from '../report/colors.js';
import { exchangeLines } from '../report/exchange-lines.js';
import { secretsOf } from '../report/secrets.js';
import { wrongSubject, type MatcherResult } from './matcher-result.js';

interface Response {
  status: number;
  text?: unknown;
  headers: Record<string, string | undefined> & { get?: (name: string) => string | null };
}

const letters = (name: string): string => name.replace(/[^a-z]/gi, '').toLowerCase();
const spelled = (status: number): string => `${status} ${STATUS_CODES[status] ?? ''}`.trim();

function statusNumber(status: number | string): number {
  if (typeof status === 'number') return status;
  const names = [
    ...Object.entries(HttpStatus),
    ...Object.entries(STATUS_CODES).map(([code, name]) => [name, code]),
  ];
  const code = Number(
    names.find(([name]) => letters(String(name)) === letters(status) && letters(status))?.[1],
  );
  if (code) return code;
  throw new TestbedError(`"${status}" is not an HTTP status. Give a number, or a name such as 'NOT_FOUND'.`);
}

function responseOf(matcher: string, received: unknown): Response {
  if (typeof (received as Response | undefined)?.status === 'number') return received as Response;
  throw wrongSubject(matcher, 'a response', received);
}

function result(
  response: Response,
  { pass, wanted, got }: { pass: boolean; wanted: string; got: string },
): MatcherResult {
  return {
    pass,
    message() {
      const exchange = exchangesByResponse.get(response);
      const evidence = exchange
        ? withSecrets(secretsOf(exchange), () =>
            exchangeLines(exchange, colors())
              .map((line) => `│ ${line}`)
              .join('\n'),
          )
        : safeLine(typeof response.text === 'string' ? response.text : '', 600);
      return `expected ${pass ? 'anything but ' : ''}${wanted}, and got ${got}\n\n${evidence}`;
    },
  };
}

function withLocation(
  response: Response,
  { statusFits, what, location }: { statusFits: boolean; what: string; location?: string | RegExp },
): MatcherResult {
  const actual = response.headers.get?.('location') ?? response.headers.location;
  const fits = location === undefined ? !!actual : differences(actual, location).length === 0;
  const got = `${spelled(response.status)} ${actual ? `to ${safeLine(show(actual))}` : 'with no Location'}`;
  const wanted = `${what} ${location === undefined ? 'a Location' : show(location)}`;
  return result(response, { pass: statusFits && fits, wanted, got });
}

export function toHaveStatus(received: unknown, status: number | string): MatcherResult {
  const response = responseOf('toHaveStatus', received);
  const wanted = statusNumber(status);
  return result(response, {
    pass: response.status === wanted,
    wanted: spelled(wanted),
    got: spelled(response.status),
  });
}

export function toRedirectTo(received: unknown, location: string | RegExp): MatcherResult {
  const response = responseOf('toRedirectTo', received);
  const statusFits = response.status >= 300 && response.status < 400;
  return withLocation(response, { statusFits, what: 'a redirect to', location });
}

export function toBeCreatedAt(received: unknown, location?: string | RegExp): MatcherResult {
  const response = responseOf('toBeCreatedAt', received);
  return withLocation(response, { statusFits: response.status === 201, what: '201 Created at', location });
}
