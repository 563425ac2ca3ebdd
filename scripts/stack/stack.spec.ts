import { DatabaseStrategy, IntegrationTestBase, type Services } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import assert from 'node:assert/strict';
import { describe, expect, it } from 'vitest';
import { ClosedGuard, Mailer, Order, OrdersController } from './app.js';

class AppTest extends IntegrationTestBase {
  override entryPoint = () => import('./main.js');

  override configureServices(services: Services) {
    services.replace(Mailer).useValue({ send: () => 'fake' });
    services.replace(ClosedGuard).useValue({ canActivate: () => true });
  }
}

// Each suite after the first boots the imported entry file again.
for (const strategy of ['transaction', 'reset', 'perTest'] as const) {
  describe(strategy, () => {
    const t = useTestbed(
      class extends AppTest {
        override databaseStrategy = DatabaseStrategy[strategy]();
      },
    );

    for (const name of ['places an order', 'starts clean']) {
      it(name, async () => {
        await t.client.post('/api/orders').expect(401);
        const { body } = await t
          .call(OrdersController, t.as({ sub: '7' }))
          .place()
          .expect(201);

        assert.equal(`${body.id}, ${body.owner}, ${body.mail}`, '1, user 7, fake');
        assert.equal(await t.database.getRepository(Order).count(), 1);
        t.spans.one({ name: 'order.place', parent: 'POST /api/orders' });
        expect(t.spans).toHaveSpan({ name: /INSERT/, ancestor: 'order.place' });
      });
    }

    it('shows its report', async () => {
      await t.client.post('/api/orders').expect(process.env.FAIL ? 200 : 401);
    });
  });
}
