import { Injectable } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import { createTransport } from 'nodemailer';

export interface Mail {
  to: string;
  subject: string;
  html: string;
}

@Injectable()
export class Mailer {
  constructor(private readonly config: ConfigService) {}

  async send(mail: Mail): Promise<void> {
    const url = this.config.get<string>('SMTP_URL', 'smtps://shop:secret@mail.example.com');
    await createTransport(url).sendMail({ from: 'The shop <shop@example.com>', ...mail });
  }
}
