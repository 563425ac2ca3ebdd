import { DatabaseStrategy, IntegrationTestBase, Lifetime, type Environment } from 'nest-testbed';
import { clock, mailbox, network, rows } from 'nest-testbed/plugins';
import { hashPassword } from '../src/auth/passwords.js';

export class AppTest extends IntegrationTestBase {
  override entryPoint = () => import('../src/main.js');
  override lifetime = Lifetime.Shared;
  override databaseStrategy = DatabaseStrategy.reset();

  network = this.use(
    network({ replies: { 'POST https://pay.example/charges': { status: 201, json: { id: 'payment-1' } } } }),
  );
  mail = this.use(mailbox());
  rows = this.use(rows());
  clock = this.use(clock());

  customer = this.createClient({ claims: { sub: '1', roles: ['customer'] } });
  admin = this.createClient({ claims: { sub: '1', roles: ['admin'] } });

  override configureEnvironment(env: Environment) {
    env.JWT_SECRET = 'for tests only';
  }

  override async seed() {
    await this.rows.create('users', {
      email: 'customer@example.com',
      password_hash: await hashPassword('open sesame'),
    });
    await this.rows.create('products', { sku: 'tea', name: 'Green tea', price_cents: 450, stock: 3 });
  }
}
