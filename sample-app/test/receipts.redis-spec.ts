// The plugins: a real worker on a private Redis sends real mail into a mailbox. It needs redis-server.
import type { Environment } from 'nest-testbed';
import { redis } from 'nest-testbed/plugins';
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { AppTest } from './app-test.js';

class ReceiptsTest extends AppTest {
  redis = this.use(redis());

  override configureEnvironment(env: Environment) {
    super.configureEnvironment(env);
    env.REDIS_URL = 'rediss://shop:secret@redis.example.com:6380';
  }
}

describe('a receipt', () => {
  const t = useTestbed(ReceiptsTest);

  it('is mailed with a link to the order', async () => {
    const order = await t.rows.create('orders', { user_id: 1 });
    await t.customer.post(`/api/orders/${order.id}/receipt`).expect(202);
    await t.settled(); // a BullMQ job sends the mail

    const [link] = t.mail.one({ to: 'customer@example.com' }).links;
    await t.customer.get(new URL(link).pathname).expect(200);
  });

  it('is not mailed for an order that does not exist', async () => {
    await t.customer.post('/api/orders/1/receipt').expect(202);
    await t.settled();

    expect(t.mail.all()).toEqual([]);
    expect(t.spans).toHaveSpan({ name: 'process receipts', status: 'error' });
  });
});
