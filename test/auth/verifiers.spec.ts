import { once } from 'node:events';
import { createServer } from 'node:http';
import { promisify } from 'node:util';
import { Controller, Get, Headers, UnauthorizedException } from '@nestjs/common';
import { JwtModule, JwtService } from '@nestjs/jwt';
import * as jose from 'jose';
import jsonwebtoken from 'jsonwebtoken';
import { expect, it, onTestFinished } from 'vitest';
import { inTest, type Settings } from '../support/testbeds.js';

/** An app whose one route answers with what `verify` makes of the bearer token. */
function appWith(verify: (token: string) => Promise<unknown>, settings: Settings = {}, imports: any[] = []) {
  @Controller()
  class Me {
    @Get()
    me(@Headers('authorization') header = '') {
      return verify(header.slice(7)).catch(() => Promise.reject(new UnauthorizedException()));
    }
  }
  return inTest({ rootModule: { imports, controllers: [Me] }, ...settings });
}

/** The shape of Firebase's `Auth`, and of Cognito's verifier. */
class Vendor {
  async verifyIdToken(token: string) {
    if (token !== 'real') throw new Error('unknown token');
    return { uid: 'real' };
  }
}

// Nothing listens there.
const KEYS = 'https://127.0.0.1:1/jwks.json';
const keySet = jose.createRemoteJWKSet(new URL(KEYS));

it.each<[string, (token: string) => Promise<unknown>, Settings['configureAuth']]>([
  [
    "a vendor's method",
    (token) => new Vendor().verifyIdToken(token),
    (auth) => void auth.verifier(Vendor.prototype, 'verifyIdToken'),
  ],
  [
    'a remote key set',
    async (token) => (await jose.jwtVerify(token, keySet)).payload,
    (auth) => void auth.keySet(KEYS),
  ],
])('puts test tokens behind %s, and no forged or expired one', async (_, verify, configureAuth) => {
  const t = await appWith(verify, { configureAuth });
  await t.as({ uid: '1' }).get('/').expect({ uid: '1' });
  await t.as({ uid: '1', exp: 1 }).get('/').expect(401);
  const [[header, , signature], [, claims]] = ['1', '2'].map((uid) => t.tokenFor({ uid }).split('.'));
  for (const forged of [`${header}.${claims}.${signature}`, `${header}.${claims}.`])
    await t.client.get('/').auth(forged, { type: 'bearer' }).expect(401);
  const token = t.tokenFor({ uid: '1' });
  await t.stop();
  await expect(new Vendor().verifyIdToken(token)).rejects.toThrow('unknown token');
});

it("keeps jsonwebtoken's verify synchronous, with its callback, its options and its errors", async () => {
  const t = await appWith(async () => 1, {
    configureAuth: (auth) => void auth.verifier(jsonwebtoken, 'verify'),
  });
  const token = t.tokenFor({ sub: '1', aud: 'shop' });
  expect(jsonwebtoken.verify(token, 'real')).toEqual({ sub: '1', aud: 'shop' });
  expect(jsonwebtoken.verify(token, 'real', { complete: true }).payload.sub).toBe('1');
  expect(() => jsonwebtoken.verify(token, 'real', { audience: 'bank' })).toThrow('audience invalid');
  expect(() => jsonwebtoken.verify(t.tokenFor({ exp: 1 }), 'real')).toThrow(jsonwebtoken.TokenExpiredError);
  const given = await new Promise((resolve) =>
    jsonwebtoken.verify(token, 'real', (...args) => resolve(args)),
  );
  expect(given).toEqual([null, { sub: '1', aud: 'shop' }]);
});

it('keeps the calling style of any other verifier, and lets it reach no server to find out', async () => {
  let connections = 0;
  const server = createServer((_, response) => response.end()).on('connection', () => connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const vendor = {
    check(_token: string): unknown {
      throw new Error('unknown token');
    },
    ask: (token: string): unknown => fetch(`http://127.0.0.1:${(server.address() as any).port}/${token}`),
    tell: (_token: string, done: (...args: unknown[]) => void) => done(new Error('unknown token')),
  };
  const t = await appWith(async () => 1, {
    configureAuth: (auth) =>
      void auth.verifier(vendor, 'check').verifier(vendor, 'ask').verifier(vendor, 'tell'),
  });
  const [token, expired] = [t.tokenFor({ sub: '1' }), t.tokenFor({ exp: 1 })];
  expect(vendor.check(token)).toEqual({ sub: '1' });
  expect(() => vendor.check(expired)).toThrow('out of date');
  await expect(vendor.ask(token)).resolves.toEqual({ sub: '1' });
  await expect(promisify(vendor.tell)(token)).resolves.toEqual({ sub: '1' });
  await expect(promisify(vendor.tell)(expired)).rejects.toThrow('out of date');
  await t.client.get('/');
  expect(connections).toBe(0);
});

it("refuses a module's export as a verifier", async () => {
  const configureAuth: Settings['configureAuth'] = (auth) => void auth.verifier(jose, 'jwtVerify');
  await expect(appWith(async () => 1, { configureAuth })).rejects.toThrow('auth.keySet(url)');
});

it('says why asUser was refused by an app with its own check', async () => {
  const t = await appWith((token) => new Vendor().verifyIdToken(token));
  await t.asUser({ id: 1 }).get('/').expect(401);
  await expect(t.endTest()).rejects.toThrow('neither passport nor a JwtService');
});

it('gives asUser the shape of `complete: true`', async () => {
  const verify = async (token: string) =>
    (await t.get(JwtService).verifyAsync(token, { complete: true })).payload;
  const t: any = await appWith(verify, {}, [JwtModule.register({ secret: 'real' })]);
  await t.asUser({ id: 1 }).get('/').expect({ id: 1 });
});
