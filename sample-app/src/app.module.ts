import { Module } from '@nestjs/common';
import { ConditionalModule, ConfigModule, ConfigService } from '@nestjs/config';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuthModule } from './auth/auth.module.js';
import { CreateShop1764547200000 } from './migrations/1764547200000-create-shop.js';
import { OrdersModule } from './orders/orders.module.js';
import { ProductsModule } from './products/products.module.js';
import { ReceiptsModule } from './receipts/receipts.module.js';

@Module({
  imports: [
    ConfigModule.forRoot({ isGlobal: true }),
    TypeOrmModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({
        type: 'postgres',
        url: config.get<string>('DATABASE_URL', 'postgres://shop@localhost/shop'),
        autoLoadEntities: true,
        migrations: [CreateShop1764547200000],
        migrationsRun: true,
      }),
    }),
    AuthModule,
    ProductsModule,
    OrdersModule,
    ConditionalModule.registerWhen(ReceiptsModule, (env) => !!env.REDIS_URL),
  ],
})
export class AppModule {}
