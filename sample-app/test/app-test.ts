import { DatabaseStrategy, IntegrationTestBase, type Environment, type Services } from 'nest-testbed';
import { network } from 'nest-testbed/plugins';
import { hashPassword } from '../src/auth/passwords.js';
import { User } from '../src/auth/user.entity.js';
import { Mailer } from '../src/orders/mailer.js';
import { Payments } from '../src/orders/payments.js';
import { Product } from '../src/products/product.entity.js';
import { FakeMailer } from './fake-mailer.js';

export class AppTest extends IntegrationTestBase {
  override entryPoint = () => import('../src/main.js');
  override databaseStrategy = DatabaseStrategy.reset();

  network = this.use(network());
  mailer = new FakeMailer();
  customer = this.createClient({ claims: { sub: '1', roles: ['customer'] } });
  admin = this.createClient({ claims: { sub: '1', roles: ['admin'] } });

  override configureEnvironment(env: Environment) {
    env.JWT_SECRET = 'for tests only';
  }

  override configureServices(services: Services) {
    services.replace(Mailer).useValue(this.mailer);
    services.replace(Payments).useValue({ charge: async () => 'payment-1' });
  }

  override async seed() {
    const { manager } = this.database;
    await manager.save(User, {
      email: 'customer@example.com',
      passwordHash: await hashPassword('open sesame'),
    });
    await manager.save(Product, { sku: 'tea', name: 'Green tea', priceCents: 450, stock: 3 });
  }

  override beforeEach() {
    this.mailer.sent = [];
  }
}
