import { ConflictException, Injectable, Logger, NotFoundException } from '@nestjs/common';
import { SpanStatusCode, trace } from '@opentelemetry/api';
import { DataSource, Raw, type EntityManager } from 'typeorm';
import type { Shopper } from '../auth/access.js';
import { Product } from '../products/product.entity.js';
import { Mailer } from './mailer.js';
import { Order } from './order.entity.js';
import { Payments } from './payments.js';

const tracer = trace.getTracer('shop');

@Injectable()
export class OrdersService {
  private readonly logger = new Logger(OrdersService.name);

  constructor(
    private readonly database: DataSource,
    private readonly payments: Payments,
    private readonly mailer: Mailer,
  ) {}

  place(shopper: Shopper, sku: string, quantity: number): Promise<Order> {
    return tracer.startActiveSpan('order.place', { attributes: { 'order.sku': sku } }, async (span) => {
      try {
        const order = await this.database.transaction((manager) =>
          this.sell(manager, shopper, sku, quantity),
        );
        await this.mailer.send({
          to: shopper.email,
          subject: `Your order ${order.id}`,
          html: `<p>Thank you. <a href="https://shop.example.com/api/orders/${order.id}">See your order</a>.</p>`,
        });
        return order;
      } catch (error) {
        span.setStatus({ code: SpanStatusCode.ERROR });
        throw error;
      } finally {
        span.end();
      }
    });
  }

  async find(shopper: Shopper, id: number): Promise<Order> {
    const order = await this.database.manager.findOneBy(Order, { id, userId: shopper.id });
    if (!order) throw new NotFoundException(`No order ${id}`);
    return order;
  }

  /** An order can be cancelled for a day, by the database's clock. */
  async cancel(shopper: Shopper, id: number): Promise<void> {
    const { sku, quantity, paymentId } = await this.find(shopper, id);
    await this.database.transaction(async (manager) => {
      const placedAt = Raw((column) => `${column} > now() - interval '24 hours'`);
      const { affected } = await manager.delete(Order, { id, placedAt });
      if (!affected) throw new ConflictException(`It is too late to cancel order ${id}`);
      await manager.increment(Product, { sku }, 'stock', quantity);
      if (paymentId) await this.payments.refund(paymentId);
    });
  }

  private async sell(
    manager: EntityManager,
    shopper: Shopper,
    sku: string,
    quantity: number,
  ): Promise<Order> {
    const product = await manager.findOne(Product, { where: { sku }, lock: { mode: 'pessimistic_write' } });
    if (!product) throw new NotFoundException(`No product ${sku}`);
    if (product.stock < quantity) throw new ConflictException(`Only ${product.stock} left`);
    await manager.update(Product, product.id, { stock: product.stock - quantity });
    const totalCents = product.priceCents * quantity;
    this.logger.log(`Charging ${totalCents} cents for ${sku}`);
    const paymentId = await this.payments.charge(totalCents);
    return manager.save(manager.create(Order, { userId: shopper.id, sku, quantity, totalCents, paymentId }));
  }
}
