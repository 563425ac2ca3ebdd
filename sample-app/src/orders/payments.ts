import { HttpException, HttpStatus, Injectable } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';

@Injectable()
export class Payments {
  constructor(private readonly config: ConfigService) {}

  /** Gives the payment's id. */
  async charge(cents: number): Promise<string> {
    const response = await fetch(`${this.config.getOrThrow<string>('PAYMENTS_URL')}/charges`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ cents }),
    });
    if (response.status === 402)
      throw new HttpException({ message: 'Card declined' }, HttpStatus.PAYMENT_REQUIRED);
    if (!response.ok) throw new Error(`The payment provider answered ${response.status}`);
    return ((await response.json()) as { id: string }).id;
  }
}
