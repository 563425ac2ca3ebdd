// The default strategy: the suite's own database is never cleaned, so the tests form a story.
import { DatabaseStrategy, type Client, type Services } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { AuthController } from '../src/auth/auth.controller.js';
import { OrdersController } from '../src/orders/orders.controller.js';
import { Mailer } from '../src/orders/mailer.js';
import { AppTest } from './app-test.js';
import { FakeMailer } from './fake-mailer.js';

class StoryTest extends AppTest {
  override databaseStrategy = DatabaseStrategy.default();

  // Unlike `t.mail`, which starts each test empty, a fake remembers the whole story.
  mailer = new FakeMailer();

  override configureServices(services: Services) {
    services.replace(Mailer).useValue(this.mailer);
  }
}

describe('a first purchase', () => {
  const t = useTestbed(StoryTest);
  let shopper: Client;

  it('starts with a real login', async () => {
    const login = t.call(AuthController).login({ email: 'customer@example.com', password: 'open sesame' });
    const { body } = await login.expect(200);

    shopper = t.createClient({ headers: { authorization: `Bearer ${body.token}` } });
  });

  it('goes on with an order', async () => {
    await t.call(OrdersController, shopper).place({ sku: 'tea' }).expect(201);
  });

  it('ends with a look at it', async () => {
    const { body } = await t.call(OrdersController, shopper).findOne(1).expect(200);

    expect(body.totalCents).toBe(450);
    expect(t.mailer.sent).toMatchObject([{ subject: 'Your order 1' }]);
  });
});
