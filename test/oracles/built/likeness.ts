// Tells whether two answers differ in more than what has to: times, random ids and ports.
import type { Answer, Request } from './relay.js';

const VARYING = {
  jwt: /eyJ[\w-]+\.eyJ[\w-]+\.[\w-]+/,
  // UUIDs of the versions that are not a hash, MongoDB's ids and CUIDs.
  id: /[\da-f]{8}-[\da-f]{4}-[147][\da-f]{3}-[\da-f]{4}-[\da-f]{12}|\b[\da-f]{24}\b|\bc(?=[a-z]*\d)[\da-z]{24}\b/,
  date: /\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?|\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT/,
  epoch: /\b1\d{9}(?:\d{3})?\b/,
};
const KINDS = Object.keys(VARYING) as Array<keyof typeof VARYING>;
const ANY_VARYING = new RegExp(`(${KINDS.map((kind) => VARYING[kind].source).join('|')})`);
const SESSION_COOKIE = /^([^=]+=)([^;]{24,})(.*)/;

/** These follow from the body, and so differ where it may. */
const OF_THE_BODY = ['etag', 'content-length'];
/** Says when the server closes an idle socket, which under the library it does not. */
const OF_THE_SOCKET = 'keep-alive';

const millisecondsOf = (epoch: string): number => Number(epoch.padEnd(13, '0'));
/** A server may leave out the last zeros of a fraction. */
const formOf = (time: string): string =>
  time.endsWith('GMT') ? 'HTTP' : time.replace(/\.\d+/, '').replaceAll(/\d/g, '0');
const contentOf = (jwt: string): string =>
  jwt
    .split('.', 2)
    .map((part) => Buffer.from(part, 'base64url').toString())
    .join();

export function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && !!value;

export interface Allowances {
  /** The address of each side. */
  urls: [build: string, library: string];
  /** When the first side was started. Two times may be as far apart as the run has lasted. */
  startedAt: number;
  random: string[];
}

/** In each method, the build's value comes first. */
export class Likeness {
  /** For each random value of the build, the one that the library's side has in its place. */
  readonly #twins = new Map<string, string>();

  constructor(private readonly allowances: Allowances) {}

  /** The same request for the library's side, with its ids and tokens. */
  translated(request: Request): Request {
    let text = JSON.stringify(request);
    // A token is paired after the ids in it, and has to be replaced before them.
    for (const [built, twin] of [...this.#twins].reverse()) text = text.replaceAll(built, () => twin);
    return JSON.parse(text);
  }

  /** A line for each difference. */
  differences(built: Answer, library: Answer): string[] {
    // Other headers and another body follow from another status.
    if (built.status !== library.status)
      return [`status: ${built.status} ${built.body} ≠ ${library.status} ${library.body}`];
    // The answer to a HEAD has the headers of a body that it does not show.
    const isSameBody = built.body !== '' && built.body === library.body;
    const masked = isSameBody ? [] : OF_THE_BODY;
    const [ours, theirs] = [built, library].map(({ headers }) =>
      Object.fromEntries(
        Object.entries(headers)
          .filter(([name]) => name !== OF_THE_SOCKET)
          .map(([name, value]) => [name, masked.includes(name) ? 'given' : value]),
      ),
    );
    return [
      ...this.#compare(ours, theirs, ['headers']),
      ...this.#compare(parsed(built.body), parsed(library.body), ['body']),
    ];
  }

  #compare(built: unknown, library: unknown, path: string[]): string[] {
    const line = (a: unknown, b: unknown) => [
      `${path.join('.')}: ${JSON.stringify(a)} ≠ ${JSON.stringify(b)}`,
    ];
    if (!isObject(built) || !isObject(library) || Array.isArray(built) !== Array.isArray(library))
      return this.#valuesMatch(built, library, path) ? [] : line(built, library);
    const keys = [...new Set([...Object.keys(built), ...Object.keys(library)])];
    const inner = keys.flatMap((key) => this.#compare(built[key], library[key], [...path, key]));
    const isReordered = path[0] === 'body' && Object.keys(built).join() !== Object.keys(library).join();
    return inner.length === 0 && isReordered ? line(Object.keys(built), Object.keys(library)) : inner;
  }

  #valuesMatch(built: unknown, library: unknown, path: string[]): boolean {
    if (typeof built !== typeof library || isObject(built) || isObject(library)) return false;
    const [first, second] = [built, library].map(String);
    if (this.allowances.random.some((name) => path.includes(name))) {
      // A short one could be a part of any other text.
      if (first.length >= 12) this.#twins.set(first, second);
      return true;
    }
    if (this.#textsMatch(first, second)) return true;
    if (path[1] !== 'set-cookie') return false;
    const [ours, theirs] = [first, second].map((cookie) => SESSION_COOKIE.exec(cookie));
    if (!ours || !theirs || VARYING.jwt.test(first) || ours[1] !== theirs[1]) return false;
    return this.#textsMatch(ours[3], theirs[3]) && this.#pair(ours[2], theirs[2]);
  }

  #textsMatch(built: string, library: string): boolean {
    const [buildPort, libraryPort] = this.allowances.urls.map((url) => `:${new URL(url).port}`);
    const ours = built.replaceAll(buildPort, ':port').split(ANY_VARYING);
    const theirs = library.replaceAll(libraryPort, ':port').split(ANY_VARYING);
    const matches = (part: string, at: number): boolean =>
      at % 2 === 0 ? part === theirs[at] : this.#partsMatch(part, theirs[at]);
    return ours.length === theirs.length && ours.every(matches);
  }

  #partsMatch(built: string, library: string): boolean {
    const [kind, other] = [built, library].map((part) => KINDS.find((each) => VARYING[each].test(part)));
    if (kind !== other) return false;
    if (kind === 'id') return this.#pair(built, library);
    if (kind === 'jwt') {
      // The same claims in the same second give the same token, on one side or on both.
      const match = this.#textsMatch(contentOf(built), contentOf(library));
      this.#twins.set(built, library);
      return match;
    }
    const timeOf = kind === 'date' ? Date.parse : millisecondsOf;
    const lasted = Date.now() - this.allowances.startedAt;
    const isNear = Math.abs(timeOf(built) - timeOf(library)) <= lasted + 1000;
    return built === library || (isNear && formOf(built) === formOf(library));
  }

  /** An id stands for the same one of the other side each time. */
  #pair(built: string, library: string): boolean {
    if (this.#twins.has(built)) return this.#twins.get(built) === library;
    if ([...this.#twins.values()].includes(library)) return false;
    this.#twins.set(built, library);
    return true;
  }
}
