import { Injectable } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';

export interface Mail {
  to: string;
  subject: string;
}

@Injectable()
export class Mailer {
  constructor(private readonly config: ConfigService) {}

  async send(mail: Mail): Promise<void> {
    await fetch(this.config.getOrThrow<string>('MAIL_URL'), { method: 'POST', body: JSON.stringify(mail) });
  }
}
