// The plugins: a real worker on a private Redis sends real mail into a mailbox. It needs redis-server.
import type { Environment } from 'nest-testbed';
import { mailbox, redis } from 'nest-testbed/plugins';
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { AppTest } from './app-test.js';

class ReceiptsTest extends AppTest {
  redis = this.use(redis());
  mail = this.use(mailbox());

  override configureEnvironment(env: Environment) {
    super.configureEnvironment(env);
    env.REDIS_URL = 'rediss://shop:secret@redis.example.com:6380';
  }
}

describe('a receipt', () => {
  const t = useTestbed(ReceiptsTest);

  it('is mailed with a link to the order', async () => {
    await t.customer.post('/api/orders').send({ sku: 'tea' }).expect(201);
    await t.customer.post('/api/orders/1/receipt').expect(202);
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
