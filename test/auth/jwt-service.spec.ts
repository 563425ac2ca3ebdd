import { ApolloDriver } from '@nestjs/apollo';
import {
  Controller,
  Get,
  Injectable,
  Module,
  Req,
  UnauthorizedException,
  UseGuards,
  type ExecutionContext,
  type MiddlewareConsumer,
} from '@nestjs/common';
import { Context, GqlExecutionContext, GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { JwtModule, JwtService } from '@nestjs/jwt';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { useTestbed } from 'nest-testbed/vitest';
import { io } from 'socket.io-client';
import { expect, it } from 'vitest';
import { testbedClass } from '../support/testbeds.js';

const bearer = (request: any) => request.headers.authorization?.split(' ')[1];

@Injectable()
class TokenGuard {
  constructor(private readonly jwt: JwtService) {}

  async canActivate(context: ExecutionContext) {
    const request =
      context.getType() === 'http'
        ? context.switchToHttp().getRequest()
        : GqlExecutionContext.create(context).getContext().req;
    request.user = await this.jwt.verifyAsync(bearer(request), { secret: 'real secret' }).catch(() => {
      throw new UnauthorizedException();
    });
    return true;
  }
}

@Injectable()
class TokenMiddleware {
  constructor(private readonly jwt: JwtService) {}

  use(request: any, _: unknown, next: () => void) {
    request.user = this.jwt.verify(bearer(request));
    next();
  }
}

@Controller()
class Me {
  @UseGuards(TokenGuard)
  @Get('guard')
  guard(@Req() request: any) {
    return request.user;
  }

  @Get('middleware')
  middleware(@Req() request: any) {
    return request.user;
  }
}

@Resolver()
class MeResolver {
  @UseGuards(TokenGuard)
  @Query(() => String)
  me(@Context('req') request: any) {
    return request.user.sub;
  }
}

@WebSocketGateway()
class MeGateway {
  constructor(private readonly jwt: JwtService) {}

  @SubscribeMessage('me')
  me(socket: any) {
    return this.jwt.verify(socket.handshake.auth.token).sub;
  }
}

@Module({
  imports: [
    JwtModule.register({ secret: 'real secret', verifyOptions: { issuer: 'shop' } }),
    GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true }),
  ],
  controllers: [Me],
  providers: [MeResolver, MeGateway],
})
class App {
  configure(consumer: MiddlewareConsumer) {
    consumer.apply(TokenMiddleware).forRoutes('middleware');
  }
}

const t = useTestbed(testbedClass({ rootModule: App }));

it.each(['/guard', '/middleware'])('signs in to a hand-written %s', async (path) => {
  await t.as({ sub: '1' }).get(path).expect({ sub: '1' });
  await t.asUser({ id: 2 }).get(path).expect({ id: 2 });
});

it("gives the app's 401 without a valid token, and takes a real one", async () => {
  await t.client.get('/guard').expect(401);
  await t.as({ exp: 1 }).get('/guard').expect(401);
  await t.as({ iss: 'other' }).get('/guard').expect(401);
  await t.client.get('/guard').auth(`${t.tokenFor()}x`, { type: 'bearer' }).expect(401);
  await t.client
    .get('/guard')
    .auth(t.get(JwtService).sign({ iss: 'shop' }), { type: 'bearer' })
    .expect(200);
});

it('serves a GraphQL client', async () => {
  const response = await fetch(`${t.url}/graphql`, {
    method: 'POST',
    headers: { authorization: `Bearer ${t.tokenFor({ sub: '7' })}`, 'content-type': 'application/json' },
    body: JSON.stringify({ query: '{ me }' }),
  });
  expect(await response.json()).toEqual({ data: { me: '7' } });
});

it('serves a WebSocket client', async () => {
  const socket = io(t.url, { auth: { token: t.tokenFor({ sub: '7' }) }, transports: ['websocket'] });
  expect(await socket.emitWithAck('me').finally(() => socket.close())).toBe('7');
});
