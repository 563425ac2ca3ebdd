import { generateKeyPairSync } from 'node:crypto';
import {
  Controller,
  ForbiddenException,
  Get,
  Injectable,
  Post,
  Req,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { JwtService } from '@nestjs/jwt';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { passportJwtSecret } from 'jwks-rsa';
import { useTestbed } from 'nest-testbed/vitest';
import passport from 'passport';
import { ExtractJwt, Strategy as Jwt } from 'passport-jwt';
import { Strategy as Local } from 'passport-local';
import OAuth2 from 'passport-oauth2';
import { describe, expect, it, vi } from 'vitest';
import { asTest, started, testbedClass } from '../support/testbeds.js';

function jwtStrategy(name: string, options: object = {}, via = name) {
  @Injectable()
  class Strategy extends PassportStrategy(Jwt, name) {
    constructor() {
      super({
        jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
        secretOrKey: 'real secret',
        ...options,
      } as any);
    }
    validate(claims: any) {
      if (claims.banned) throw new UnauthorizedException('banned');
      return { via, ...claims };
    }
  }
  return Strategy;
}

@Injectable()
class Password extends PassportStrategy(Local) {
  validate(username: string, password: string) {
    return password === 'right' && { username };
  }
}

@Injectable()
class AdminGuard extends AuthGuard('jwt') {
  override handleRequest(error: any, user: any) {
    if (error || !user?.admin) throw new ForbiddenException();
    return user;
  }
}

function guarded(path: string, guard: any) {
  @Controller(path)
  @UseGuards(guard)
  class Me {
    @Get()
    get(@Req() request: any) {
      return request.user;
    }
    @Post()
    post(@Req() request: any) {
      return request.user;
    }
  }
  return Me;
}

const fetcher = vi.fn();
const publicKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).publicKey.export({
  type: 'spki',
  format: 'pem',
});
const STRATEGIES = {
  jwt: {},
  rsa: { secretOrKey: publicKey, algorithms: ['RS256'], issuer: 'shop', audience: 'api' },
  remote: {
    secretOrKey: undefined,
    secretOrKeyProvider: passportJwtSecret({ jwksUri: 'unused', fetcher }),
    algorithms: ['RS256'],
  },
  cookie: { jwtFromRequest: (request: any) => /jwt=(.*)/.exec(request.headers.cookie)?.[1] },
  header: { jwtFromRequest: ExtractJwt.fromHeader('x-token') },
};
const root: any = {
  providers: [...Object.entries(STRATEGIES).map(([name, options]) => jwtStrategy(name, options)), Password],
  controllers: [
    ...[...Object.keys(STRATEGIES), 'local'].map((name) => guarded(name, AuthGuard(name))),
    guarded('either', AuthGuard(['local', 'rsa', 'jwt'])),
    guarded('admin', AdminGuard),
  ],
};

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('on %s', (_, Adapter) => {
  const t = useTestbed(
    testbedClass({
      entryPoint: async () => (await NestFactory.create(root, new Adapter())).listen(80),
      configureAuth: (auth) => void auth.claims({ tenant: 'acme' }),
    }),
  );
  const withToken = (token: string) => t.client.get('/jwt').auth(token, { type: 'bearer' });

  it.each(Object.keys(STRATEGIES))(
    'passes claims through the validate() of the %s strategy',
    async (name) => {
      await t
        .as({ sub: 'Zoë\r\n"' })
        .get(`/${name}`)
        .expect(200, { via: name, tenant: 'acme', sub: 'Zoë\r\n"' });
      await t.as({ banned: true }).get(`/${name}`).expect(401);
      await t.client.get(`/${name}`).expect(401);
      expect(fetcher).not.toHaveBeenCalled();
    },
  );

  it('keeps identities apart in parallel requests', async () => {
    await Promise.all(
      Array.from({ length: 30 }, (_, sub) =>
        t.as({ sub, tenant: undefined }).get('/jwt').expect({ via: 'jwt', sub }),
      ),
    );
  });

  it("runs AuthGuard subclasses and lists, with the app's issuer rule", async () => {
    await t.as({ admin: true }).get('/admin').expect(200);
    await t.as({}).get('/admin').expect(403);
    expect((await t.as({ iss: 'shop' }).get('/either')).body.via).toBe('rsa');
    expect((await t.as({ iss: 'other' }).get('/either')).body.via).toBe('jwt');
  });

  it('keeps real tokens and the password strategy real', async () => {
    await withToken(new JwtService({ secret: 'real secret' }).sign({ sub: '1' })).expect(200);
    await t.as({ sub: '1' }).post('/local').send({ username: 'a', password: 'wrong' }).expect(401);
    await t
      .as({ sub: '1' })
      .post('/local')
      .send({ username: 'a', password: 'right' })
      .expect({ username: 'a' });
  });

  it.each(['jwt', 'local'])('gives request.user to the %s strategy with asUser', async (name) => {
    await t.asUser({ id: 7, banned: true }).get(`/${name}`).expect(200, { id: 7, banned: true });
  });

  it('refuses expired, altered, forged and unsigned tokens', async () => {
    const [header, claims, signature] = t.tokenFor({ sub: '1' }).split('.');
    const part = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url');
    await withToken(`${header}.${claims}.${signature}`).expect(200);
    await t.as({ exp: 1 }).get('/jwt').expect(401);
    await withToken(`${header}.${part({ sub: '2' })}.${signature}`).expect(401);
    await withToken(new JwtService({ secret: 'guess' }).sign({ sub: '1' }, { keyid: 'nest-testbed' })).expect(
      401,
    );
    await withToken(`${part({ alg: 'none', kid: 'nest-testbed' })}.${claims}.`).expect(401);
  });

  it('takes a bare token only where the strategy looks for one', async () => {
    await t.client.get('/cookie').set('cookie', `jwt=${t.tokenFor()}`).expect(200);
    await t.client.get('/cookie').auth(t.tokenFor(), { type: 'bearer' }).expect(401);
  });

  it('signs the client in', async () => {
    t.signIn({ sub: '1' });
    await t.client.get('/jwt').expect(200);
    await t.createClient().get('/jwt').expect(401);
  });

  it('has an anonymous client in the next test', () => t.client.get('/jwt').expect(401));
});

const oneStrategy = (via: string) => ({
  providers: [jwtStrategy('jwt', {}, via)],
  controllers: [guarded('me', AuthGuard('jwt'))],
});

it('keeps the strategies of two apps apart, and takes no token of a stopped one', async () => {
  const one = await started({ rootModule: oneStrategy('one') });
  const two = await started({ rootModule: oneStrategy('two') });
  await one.as().get('/me').expect({ via: 'one' });
  await two.as().get('/me').expect({ via: 'two' });
  const token = two.tokenFor();
  await two.stop();
  await one.as().get('/me').expect({ via: 'one' });
  await one.client.get('/me').auth(token, { type: 'bearer' }).expect(401);
  await one.stop();
  expect(Object.keys((passport as any)._strategies)).toEqual(['session']);
  expect(Object.hasOwn(passport, '_strategy')).toBe(false);
});

it('keeps an OAuth strategy real under as, and passes it with asUser', async () => {
  @Injectable()
  class Provider extends PassportStrategy(OAuth2, 'oauth') {
    constructor() {
      super({ authorizationURL: 'http://127.0.0.1/authorize', tokenURL: 'unused', clientID: 'shop' });
    }
    validate() {
      return false;
    }
  }
  const t = await started({
    rootModule: {
      providers: [Provider, jwtStrategy('jwt')],
      controllers: [guarded('login', AuthGuard('oauth'))],
    },
  });
  expect(await t.as({ sub: '1' }).get('/login')).toRedirectTo(/\/authorize\?.*client_id=shop/);
  await t.asUser({ id: 7 }).get('/login').expect(200, { id: 7 });
});

it('accepts no test identity after auth.disable()', async () => {
  const t = await started({ rootModule: oneStrategy('one'), configureAuth: (auth) => void auth.disable() });
  await asTest(t, () => expect(() => t.as({})).toThrow('auth.disable()'));
});
