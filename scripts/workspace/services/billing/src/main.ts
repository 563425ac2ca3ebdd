import { Controller, Injectable, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { PrismaPg } from '@prisma/adapter-pg';
import { PrismaClient } from '@prisma/client';
import { Cache } from '@shop/cache';

@Injectable()
class Prisma extends PrismaClient {
  constructor() {
    super({ adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }) });
  }

  onApplicationShutdown(): Promise<void> {
    return this.$disconnect();
  }
}

@Controller('invoices')
class Invoices {
  constructor(
    private readonly prisma: Prisma,
    private readonly cache: Cache,
  ) {}

  @Post()
  async add(): Promise<object> {
    return { ...(await this.prisma.invoice.create({ data: {} })), count: await this.cache.incr('count') };
  }
}

@Module({ controllers: [Invoices], providers: [Prisma, Cache] })
class AppModule {}

void NestFactory.create(AppModule).then((app) => app.listen(3000));
