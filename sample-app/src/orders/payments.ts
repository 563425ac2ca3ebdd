import { HttpException, HttpStatus, Injectable } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';

@Injectable()
export class Payments {
  constructor(private readonly config: ConfigService) {}

  /** Gives the payment's id. */
  async charge(cents: number): Promise<string> {
    const response = await this.post('/charges', { cents });
    return ((await response.json()) as { id: string }).id;
  }

  async refund(paymentId: string): Promise<void> {
    await this.post(`/charges/${paymentId}/refunds`, {});
  }

  private async post(path: string, body: object): Promise<Response> {
    const response = await fetch(this.config.get<string>('PAYMENTS_URL', 'https://pay.example') + path, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
    if (response.status === 402)
      throw new HttpException({ message: 'Card declined' }, HttpStatus.PAYMENT_REQUIRED);
    if (!response.ok) throw new Error(`The payment provider answered ${response.status}`);
    return response;
  }
}
