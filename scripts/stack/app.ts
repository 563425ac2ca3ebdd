// The app of every stack that has TypeORM and passport. scripts/stacks.mjs copies this folder.
import { Controller, Injectable, Module, Post, Req, UseGuards } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { TypeOrmModule } from '@nestjs/typeorm';
import { trace } from '@opentelemetry/api';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from 'typeorm';

const tracer = trace.getTracer('shop');

@Entity()
export class Order {
  @PrimaryGeneratedColumn() id!: number;
  @Column() owner!: string;
}

@Injectable()
export class Mailer {
  send(): string {
    return 'real';
  }
}

@Injectable()
export class ClosedGuard {
  canActivate(): boolean {
    return false;
  }
}

@Injectable()
class JwtStrategy extends PassportStrategy(Strategy) {
  constructor() {
    super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: 'production secret' });
  }

  validate(claims: { sub: string }): object {
    return { name: `user ${claims.sub}` };
  }
}

@Controller('orders')
export class OrdersController {
  constructor(
    private readonly database: DataSource,
    private readonly mailer: Mailer,
  ) {}

  @Post()
  @UseGuards(AuthGuard('jwt'))
  place(@Req() request: { user: { name: string } }): Promise<Order & { mail: string }> {
    return tracer.startActiveSpan('order.place', async (span) => {
      const order = await this.database.manager.save(Order, { owner: request.user.name });
      span.end();
      return { ...order, mail: this.mailer.send() };
    });
  }
}

@Module({
  imports: [
    TypeOrmModule.forRoot({
      type: process.env.ENGINE as 'postgres',
      port: 1,
      database: 'shop',
      entities: [Order],
    }),
  ],
  controllers: [OrdersController],
  providers: [Mailer, JwtStrategy, { provide: APP_GUARD, useClass: ClosedGuard }],
})
export class AppModule {}
