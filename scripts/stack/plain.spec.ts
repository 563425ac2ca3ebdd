// For the app of `nest new`, which has no TypeORM and no passport.
import type { Services } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/jest';
import { AppController } from '../src/app.controller';
import { AppService } from '../src/app.service';
import { AppTest } from './app-test';

class PlainTest extends AppTest {
  override entryPoint = () => import('../src/main.js');

  override configureServices(services: Services) {
    services.replace(AppService).useValue({ getHello: () => 'fake' });
  }
}

describe.each([1, 2])('an app with no database and no auth, boot %i', () => {
  const t = useTestbed(PlainTest);

  it('has overrides and spans, and says what claims need', async () => {
    await t.call(AppController).getHello().expect('fake');

    expect(t.spans).toHaveSpan('GET /');
    expect(() => t.as({ sub: '1' })).toThrow('auth.credentials');
  });
});
