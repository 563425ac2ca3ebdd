// Makes the requests. They depend on the seed, on the routes, and on what the build has answered so far.
import { base, en, Faker } from '@faker-js/faker';
import { fillPath } from '../../../lib/http/path-pattern.js';
import { parsed } from './likeness.js';
import type { Answer, Field, Request, Route } from './relay.js';

const ODD_VALUES = [
  null,
  true,
  'false',
  0,
  -1,
  1.5,
  2 ** 31,
  '',
  '7',
  '007',
  "é'%_\\",
  [],
  ['a', '1'],
  { a: 1 },
];
const ODD_SEGMENTS = ['0', '-1', '1.5', '99999999999', 'none', 'é ü', "o'x", '%'];
const ODD_BODIES = ['', '{', '[]', 'null', '"text"', JSON.stringify({ large: 'x'.repeat(200_000) })];
const TOKEN_FIELDS = ['token', 'accessToken', 'access_token', 'jwt'];

/** Each plain value, with the name of the field that it is in. */
function leavesOf(value: unknown, name = ''): Array<[string, unknown]> {
  if (Array.isArray(value)) return value.flatMap((each) => leavesOf(each, name));
  if (typeof value !== 'object') return [[name, value]];
  return Object.entries(value ?? {}).flatMap(([key, each]) => leavesOf(each, key));
}

export class Series {
  readonly #random: Faker;
  /** The values that each field has had, in requests that were taken and in their answers. */
  readonly #seen = new Map<string, unknown[]>();
  readonly #tokens: string[] = [];
  readonly #cookies = new Map<string, string>();

  constructor(
    private readonly routes: Route[],
    seed: number,
  ) {
    this.#random = new Faker({ locale: [en, base], seed });
  }

  /** A request of the user who has signed in last. */
  signedIn(method: string, path: string, body?: unknown): Request {
    const token = this.#tokens.at(-1);
    const cookie = [...this.#cookies.values()].join('; ');
    const headers = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(cookie && { cookie }),
      ...(body !== undefined && { 'content-type': 'application/json' }),
    };
    return { method, path, headers, body: JSON.stringify(body) };
  }

  /** A call of the route in which each value is a wrong one by that chance. */
  callOf({ method, path, query, body }: Route, odds = 0): Request {
    const segments = fillPath(path, {}).missing.map((name) => [
      name,
      this.#chance(odds) ? this.#pick(ODD_SEGMENTS) : (this.#known(name) ?? this.#known('id') ?? 1),
    ]);
    const search = new URLSearchParams();
    for (const [name, value] of Object.entries(this.#objectOf(query, odds)))
      for (const each of [value].flat()) search.append(name, String(each));
    const url = fillPath(path, Object.fromEntries(segments), '1').path + (search.size ? `?${search}` : '');
    return this.signedIn(
      method,
      url,
      ['GET', 'HEAD'].includes(method) ? undefined : this.#objectOf(body, odds),
    );
  }

  next(): Request {
    const request = this.callOf(this.#pick(this.routes), this.#pick([0, 0, 0.2, 0.6]));
    const { authorization: _token, cookie: _cookie, ...anonymous } = request.headers;
    const withToken = (token = 'none') => ({ headers: { ...anonymous, authorization: `Bearer ${token}` } });
    const twists = [
      () => ({ headers: anonymous }),
      () => withToken(this.#tokens.at(-1)?.slice(0, 12)),
      () => withToken(this.#pick([undefined, ...this.#tokens])),
      () => ({ path: `/${this.#random.lorem.word()}${request.path}` }),
      () => ({ path: `${request.path.split('?')[0]}/%E0%A4%A` }),
      () => ({ method: this.#pick(['PUT', 'OPTIONS', 'HEAD']), body: undefined }),
      () => ({ headers: { ...request.headers, origin: 'https://site.example' } }),
      () => request.body && { body: this.#pick(ODD_BODIES) },
      () => request.body && { headers: { ...request.headers, 'content-type': 'text/plain' } },
    ];
    return this.#chance(0.3) ? { ...request, ...this.#pick(twists)() } : request;
  }

  /** Signs in with the token in this answer, if it has one. */
  takeToken({ body }: Answer): void {
    const token = leavesOf(parsed(body)).find(([name]) => TOKEN_FIELDS.includes(name));
    if (token) this.#tokens.push(String(token[1]));
  }

  learn(request: Request, { status, headers, body }: Answer): void {
    if (!(Number(status) < 400)) return;
    for (const [name, value] of leavesOf([parsed(request.body ?? ''), parsed(body)]))
      this.#seen.set(name, [...(this.#seen.get(name) ?? []).slice(-20), value]);
    for (const line of headers['set-cookie'] ?? []) {
      const [pair] = line.split(';');
      const [name, value] = pair.split('=');
      if (value) this.#cookies.set(name, pair);
    }
  }

  #objectOf(fields: Field[], odds: number): Record<string, unknown> {
    const isLeftOut = ({ rules }: Field) => this.#chance('isOptional' in rules ? 0.4 : odds / 3);
    const entries = fields
      .filter((field) => !isLeftOut(field))
      .map((field) => [field.name, this.#chance(odds) ? this.#pick(ODD_VALUES) : this.#valueOf(field, odds)]);
    return { ...Object.fromEntries(entries), ...(this.#chance(odds / 2) && { unasked: 1 }) };
  }

  /** A guess at a value that the field takes. */
  #valueOf({ name, type, rules, fields = [] }: Field, odds: number): unknown {
    const { lorem, number, string } = this.#random;
    const has = (...names: string[]) => names.some((rule) => rule in rules);
    const choices = Object.values(rules.isEnum ?? rules.isIn ?? {});
    if (choices.length > 0) return this.#pick(choices);
    if (fields.length > 0) return this.#objectOf(fields, odds);
    if (has('isArray') || type === 'Array') return [this.#known(name) ?? lorem.word()];
    const known = this.#known(name) ?? (name.endsWith('Id') ? this.#known('id') : undefined);
    if (known !== undefined && this.#chance(0.6)) return known;
    if (has('isEmail') || name === 'email') return `${lorem.word()}@example.com`;
    if (has('isUuid')) return string.uuid();
    if (has('isBoolean') || type === 'Boolean') return this.#chance(0.5);
    if (has('isDate', 'isDateString', 'isIso8601') || type === 'Date') return '2024-02-29T23:30:00.000Z';
    if (has('isInt', 'isNumber') || type === 'Number') return Number(rules.min ?? 1) + number.int(3);
    return lorem.word().padEnd(Number(rules.minLength ?? rules.isLength ?? 0), 'a');
  }

  #known(name: string): unknown {
    return this.#pick(this.#seen.get(name) ?? [undefined]);
  }

  #pick<T>(choices: T[]): T {
    return this.#random.helpers.arrayElement(choices);
  }

  #chance(probability: number): boolean {
    return this.#random.datatype.boolean(probability);
  }
}
