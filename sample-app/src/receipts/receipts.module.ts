import { BullModule, InjectQueue, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, HttpCode, Module, Param, ParseIntPipe, Post, Req } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import type { Job, Queue } from 'bullmq';
import type { Shopper } from '../auth/access.js';
import { Mailer } from '../orders/mailer.js';
import { OrdersModule } from '../orders/orders.module.js';
import { OrdersService } from '../orders/orders.service.js';

interface Receipt {
  shopper: Shopper;
  orderId: number;
}

@Controller('orders/:id/receipt')
class ReceiptsController {
  constructor(@InjectQueue('receipts') private readonly queue: Queue<Receipt>) {}

  @Post()
  @HttpCode(202)
  async request(
    @Req() { user }: { user: Shopper },
    @Param('id', ParseIntPipe) orderId: number,
  ): Promise<void> {
    await this.queue.add('send', { shopper: user, orderId });
  }
}

@Processor('receipts')
class ReceiptsWorker extends WorkerHost {
  constructor(
    private readonly orders: OrdersService,
    private readonly mailer: Mailer,
  ) {
    super();
  }

  async process({ data: { shopper, orderId } }: Job<Receipt>): Promise<void> {
    const order = await this.orders.find(shopper, orderId);
    await this.mailer.send({
      to: shopper.email,
      subject: `Your receipt for order ${order.id}`,
      html: `<p>You paid ${order.totalCents} cents. <a href="https://shop.example.com/api/orders/${order.id}">See the order</a>.</p>`,
    });
  }
}

/** Mails a receipt from a queue. The shop has it only where REDIS_URL is set. */
@Module({
  imports: [
    OrdersModule,
    BullModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({
        connection: { url: config.getOrThrow<string>('REDIS_URL') },
      }),
    }),
    BullModule.registerQueue({ name: 'receipts' }),
  ],
  controllers: [ReceiptsController],
  providers: [ReceiptsWorker],
})
export class ReceiptsModule {}
