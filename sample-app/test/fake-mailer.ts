import type { Mail } from '../src/orders/mailer.js';

export class FakeMailer {
  sent: Mail[] = [];

  async send(mail: Mail) {
    this.sent.push(mail);
  }
}
