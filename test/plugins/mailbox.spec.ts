import { cpSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { mailbox, network } from 'nest-testbed/plugins';
import nodemailer from 'nodemailer';
import { expect, it } from 'vitest';
import { enterProject } from '../support/in-project.js';
import { asTest, startedWith } from '../support/testbeds.js';

const smtp = { host: '127.0.0.1', port: 1, secure: true, auth: { user: 'shop', pass: 'secret' } };
const start = () => startedWith({ rootModule: {} }, { mail: mailbox(), network: network() });

it.each([
  ['SMTP', () => nodemailer.createTransport(smtp)],
  ['a pool', () => nodemailer.createTransport({ ...smtp, pool: true })],
  ['the CommonJS build', () => createRequire(import.meta.url)('nodemailer').createTransport(smtp)],
])('catches and decodes the mail of %s, for its test alone', async (_, make) => {
  const transport = make();
  const t = await start();
  await asTest(t, async () => {
    expect(await transport.verify()).toBe(true);
    const sending = transport.sendMail({
      from: 'Shöp <shop@example.com>',
      to: ['Zoë <zoe@example.com>', 'ann@example.com'],
      bcc: 'boss@example.com',
      subject: 'Grüße 🍵',
      text: `${'é'.repeat(100)} (see https://example.com/plain).`,
      html: `<a class="x" href="https://example.com/confirm?a=1&amp;b=${'z'.repeat(90)}">Confirm</a>`,
      attachments: [{ filename: 'rêçu.pdf', content: Buffer.from([0, 255]) }],
    });
    expect(await t.mail.waitFor({ to: 'ZOE@example.com', bcc: /boss/ })).toEqual({
      from: 'shop@example.com',
      to: ['zoe@example.com', 'ann@example.com'],
      cc: [],
      bcc: ['boss@example.com'],
      subject: 'Grüße 🍵',
      text: `${'é'.repeat(100)} (see https://example.com/plain).`,
      html: expect.stringContaining('>Confirm</a>'),
      links: [`https://example.com/confirm?a=1&b=${'z'.repeat(90)}`, 'https://example.com/plain'],
      attachments: [{ filename: 'rêçu.pdf', contentType: 'application/pdf', content: Buffer.from([0, 255]) }],
    });
    expect((await sending).accepted).toHaveLength(3);
    expect([t.mail.filter({ to: 'oe@example.com' }), t.mail.filter('Grüße')]).toEqual([[], t.mail.all()]);
    expect(t.failureReport()).toContain('shop@example.com → zoe@example.com, ann@example.com: Grüße');
  });
  await asTest(t, () => expect(() => t.mail.one({ to: 'zoe@example.com' })).toThrow('Nothing was recorded'));
});

it('fails a mail that cannot be composed', async () => {
  const t = await start();
  const transport = nodemailer
    .createTransport(smtp)
    .use('compile', (mail, done) => done(mail.data.subject ? new Error('broken template') : null));
  await asTest(t, async () => {
    await expect(transport.sendMail({ to: 'a@example.com', subject: 'x' })).rejects.toThrow(
      'broken template',
    );
    await expect(
      transport.sendMail({ to: 'a@example.com', attachments: [{ path: 'missing.pdf' }] }),
    ).rejects.toThrow('ENOENT');
    await expect(transport.sendMail({ text: 'to nobody' })).rejects.toThrow('No recipients');
    expect(t.mail.all()).toEqual([]);
  });
});

it('goes on catching mail when an older app stops, and leaves nodemailer as it was after the last', async () => {
  const mailers = Object.getPrototypeOf(nodemailer.createTransport(smtp));
  const [older, newer] = [await start(), await start()];
  const { sendMail } = mailers;
  await older.stop();
  await sleep(500);
  await asTest(newer, async () => {
    await nodemailer.createTransport(smtp).sendMail({ to: 'ann@example.com' });
    expect(newer.mail.all()).toHaveLength(1);
  });
  await newer.stop();
  await expect.poll(() => mailers.sendMail, { timeout: 10_000 }).not.toBe(sendMail);
  await expect(nodemailer.createTransport(smtp).sendMail({ to: 'ann@example.com' })).rejects.toThrow(
    'ECONNREFUSED',
  );
});

it("catches the mail of the copy of nodemailer that Nest's mailer has brought", async () => {
  const mailer = 'node_modules/@nestjs-modules/mailer';
  const nodemailerFolder = resolve('node_modules/nodemailer');
  enterProject({ 'package.json': {}, [`${mailer}/package.json`]: {} });
  cpSync(nodemailerFolder, `${mailer}/node_modules/nodemailer`, { recursive: true });
  const own = createRequire(resolve(mailer, 'index.js'))('nodemailer');
  const t = await start();

  await asTest(t, async () => {
    await own.createTransport(smtp).sendMail({ to: 'ann@example.com' });
    expect(t.mail.all()).toHaveLength(1);
  });
});
