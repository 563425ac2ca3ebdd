import { Controller, Get, Inject, Post, Req } from '@nestjs/common';
import { JwtModule, JwtService } from '@nestjs/jwt';
import cookieParser from 'cookie-parser';
import session from 'express-session';
import type { Auth } from 'nest-testbed';
import { expect, it } from 'vitest';
import { started } from '../support/testbeds.js';

@Controller()
class Routes {
  constructor(@Inject(JwtService) private readonly jwt: JwtService) {}

  @Get('cookies')
  cookies(@Req() { cookies, signedCookies }: any) {
    return [cookies.plain, signedCookies.sealed].map((token) => token && this.jwt.verify(token));
  }

  @Post('visits')
  visit(@Req() request: any) {
    request.session.visits = (request.session.visits ?? 0) + 1;
    return { user: request.session.userId, visits: request.session.visits };
  }
}

const appWith = (configureAuth: (auth: Auth) => unknown) =>
  started({
    rootModule: { imports: [JwtModule.register({ secret: 'key' })], controllers: [Routes] },
    configureApp: (app) =>
      void app.use(cookieParser('a'), session({ secret: 'a', resave: false, saveUninitialized: false })),
    configureAuth: (auth) => void configureAuth(auth),
  });

it('sends the token of as() and asUser() in a plain and in a signed cookie', async () => {
  const t = await appWith((auth) => auth.cookie('plain').cookie('sealed', { signed: true }));

  await t
    .as({ sub: '1' })
    .get('/cookies')
    .expect([{ sub: '1' }, { sub: '1' }]);
  await t
    .asUser({ id: 2 })
    .get('/cookies')
    .expect([{ id: 2 }, { id: 2 }]);
  await t.client.get('/cookies').expect([null, null]);
});

it("gives each client a session of its own, which keeps the app's data", async () => {
  const t = await appWith((auth) => auth.claims({ sub: 'al' }).session(({ sub }) => ({ userId: sub })));
  const zoe = t.as({ sub: 'zoe' });

  await zoe.post('/visits').expect({ user: 'zoe', visits: 1 });
  await t.as().post('/visits').expect({ user: 'al', visits: 1 });
  await zoe.post('/visits').expect({ user: 'zoe', visits: 2 });
  await t.client.post('/visits').expect({ visits: 1 });
});

it('refuses a name that would be more than one cookie', async () => {
  await expect(appWith((auth) => auth.cookie('a=1; b'))).rejects.toThrow('Give it the name of a cookie');
});

it('says how to find an instance of Better Auth that is no provider', async () => {
  const t = await appWith((auth) => auth.betterAuth());

  await expect(t.as({ sub: '1' }).get('/cookies')).rejects.toThrow(/no instance of Better Auth[^]*import\(/);
});

it("adds a vendor's fields to the header of a key set's tokens", async () => {
  const t = await appWith((auth) => auth.keySet('https://login.test/keys', { cat: 'session' }));

  expect(t.get(JwtService).decode(t.tokenFor(), { complete: true }).header).toMatchObject({
    alg: 'RS256',
    cat: 'session',
  });
});
