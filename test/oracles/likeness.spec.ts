// What the oracle masks must not hide a real difference.
import { randomUUID } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { expect, it } from 'vitest';
import { Likeness } from './built/likeness.js';

const likeness = () =>
  new Likeness({
    urls: ['http://127.0.0.1:20001', 'http://127.0.0.1:40002'],
    startedAt: Date.now() - 5000,
    random: ['salt'],
  });
const answer = (body: unknown, headers = {}, status = 200) => ({
  status,
  headers,
  body: JSON.stringify(body),
});
const head = (headers: object) => ({ ...answer(1, headers), body: '' });
const inSeconds = (seconds: number) => new Date(Date.now() + seconds * 1000);
const token = (claims: object, expiresIn = 60) => jwt.sign(claims, randomUUID(), { expiresIn });
const cookie = (flags: string) => ({ 'set-cookie': [`sid=s${randomUUID().replaceAll('-', '')}; ${flags}`] });
const [one, two, three] = [randomUUID(), randomUUID(), randomUUID()];

it.each([
  ['random ids', answer([one, one]), answer([two, two])],
  ['ids in a URL', answer(`a%2F${one}`), answer(`a%2F${two}`)],
  ['times of the run', answer(inSeconds(0)), answer(inSeconds(2))],
  ['ports', answer('http://127.0.0.1:20001/a'), answer('http://127.0.0.1:40002/a')],
  ['signatures', answer(token({ sub: one })), answer(token({ sub: two }))],
  ['sessions', answer(1, cookie('HttpOnly')), answer(1, cookie('HttpOnly'))],
  ['fields that are said to be random', answer({ salt: 'a' }), answer({ salt: 'b' })],
  ['the tag of a body that may differ', answer(one, { etag: 'a' }), answer(two, { etag: 'b' })],
  ['the tag of a body that is not shown', head({ etag: 'a' }), head({ etag: 'b' })],
])('passes over %s', (_, built, library) => {
  expect(likeness().differences(built, library)).toEqual([]);
});

it.each([
  ['a status', answer(1), answer(1, {}, 201)],
  ['a missing header', answer(1, { vary: 'Origin' }), answer(1)],
  ['the tag of an equal body', answer(1, { etag: 'a' }), answer(1, { etag: 'b' })],
  ['a type', answer({ n: 1 }), answer({ n: '1' })],
  ['null for nothing', answer({ n: null }), answer({})],
  ['a list for an object', answer([]), answer({})],
  ['the order of keys', answer({ a: 1, b: 2 }), answer({ b: 2, a: 1 })],
  ['two ids for one', answer([one, one]), answer([two, three])],
  ['one id for two', answer([one, two]), answer([three, three])],
  ['a time zone', answer(inSeconds(0)), answer(inSeconds(3600))],
  ['the form of a time', answer(inSeconds(0)), answer(inSeconds(0).toUTCString())],
  ['seconds for milliseconds', answer(Date.now()), answer(Math.round(Date.now() / 1000))],
  ['a claim', answer(token({ role: 'admin' })), answer(token({ role: 'guest' }))],
  ['the life of a token', answer(token({})), answer(token({}, 3600))],
  ["a cookie's flags", answer(1, cookie('HttpOnly')), answer(1, cookie('Secure'))],
  ['a random field that is missing', answer({ salt: 'a' }), answer({})],
])('tells of %s', (_, built, library) => {
  expect(likeness().differences(built, library)).toHaveLength(1);
});

it("gives the library's side its own ids and tokens", () => {
  const pairs = likeness();
  const tokens = [token({ sub: one }), token({ sub: two })];
  const request = (id: string, bearer: string) => ({ method: 'GET', path: `/${id}`, headers: { bearer } });
  pairs.differences(answer(tokens[0]), answer(tokens[1]));

  expect(pairs.translated(request(one, tokens[0]))).toEqual(request(two, tokens[1]));
});
