// The recipes of docs/auth.md, for apps whose auth the library does not know.
import {
  Body,
  Controller,
  Get,
  Inject,
  Injectable,
  Post,
  Req,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import session from 'express-session';
import { createLocalJWKSet, exportJWK, generateKeyPair, jwtVerify, SignJWT } from 'jose';
import { IntegrationTestBase, type Auth, type Environment, type Services } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { started } from '../support/testbeds.js';

function appWith(identify: (request: any, keys: any) => unknown) {
  @Injectable()
  class Guard {
    constructor(@Inject('KEY_SET') private readonly keys: unknown) {}
    async canActivate(context: any) {
      const request = context.switchToHttp().getRequest();
      request.user = await identify(request, this.keys);
      if (!request.user) throw new UnauthorizedException();
      return true;
    }
  }

  @Controller()
  class Routes {
    @UseGuards(Guard)
    @Get('me')
    me(@Req() request: any) {
      return { sub: request.user };
    }

    @Post('login')
    login(@Req() request: any, @Body() { name, password }: any) {
      if (password === 'open sesame') request.session.user = name;
    }
  }
  return {
    controllers: [Routes],
    providers: [{ provide: 'KEY_SET', useValue: createLocalJWKSet({ keys: [] }) }],
  };
}

class ApiKeyTest extends IntegrationTestBase {
  override rootModule = appWith(
    ({ headers }) => headers['x-api-key'] === process.env.API_KEY && headers['x-user'],
  );

  override configureEnvironment(env: Environment) {
    env.API_KEY = 'test key';
  }

  override configureAuth(auth: Auth) {
    auth.credentials((claims) => ({ 'x-api-key': 'test key', 'x-user': String(claims.sub) }));
  }
}

const { publicKey, privateKey } = await generateKeyPair('ES256');

class KeySetTest extends IntegrationTestBase {
  override rootModule = appWith(({ headers }, keys) =>
    jwtVerify(headers.authorization?.slice(7), keys).then(
      ({ payload }) => payload.sub,
      () => false,
    ),
  );

  override async configureServices(services: Services) {
    services.replace('KEY_SET').useValue(createLocalJWKSet({ keys: [await exportJWK(publicKey)] }));
  }

  override configureAuth(auth: Auth) {
    auth.credentials(async (claims) => {
      const token = await new SignJWT(claims).setProtectedHeader({ alg: 'ES256' }).sign(privateKey);
      return { authorization: `Bearer ${token}` };
    });
  }
}

class SessionTest extends IntegrationTestBase {
  override rootModule = appWith((request) => request.session.user);

  override configureApp(app: any) {
    app.use(session({ secret: 'secret', resave: false, saveUninitialized: false }));
  }

  override configureAuth(auth: Auth) {
    auth.credentials(async ({ sub }) => {
      const login = await this.createClient().post('/login').send({ name: sub, password: 'open sesame' });
      return { cookie: login.headers['set-cookie'][0].split(';')[0] };
    });
  }
}

describe.each([ApiKeyTest, KeySetTest, SessionTest])('%o', (type) => {
  const t = useTestbed<IntegrationTestBase>(type);

  it('signs in through auth.credentials', async () => {
    await t.as({ sub: 'one' }).get('/me').expect({ sub: 'one' });
    await t.as({ sub: 'two' }).get('/me').expect({ sub: 'two' });
    await t.client.get('/me').expect(401);
  });
});

it('says what to configure when it knows no auth mechanism of the app', async () => {
  const t = await started({ rootModule: appWith(() => false) });
  expect(() => t.as({ sub: '1' })).toThrow(/no passport-jwt strategy and no JwtService[^]*auth\.credentials/);
});

it('fails the request when credentials cannot be made', async () => {
  const t = await started({
    rootModule: appWith(() => 'a'),
    configureAuth: (auth) => void auth.credentials(() => Promise.reject(new Error('no login'))),
  });
  await expect(t.as({}).get('/me')).rejects.toThrow('no login');
});
