import { Body, Controller, Headers, Logger, Post } from '@nestjs/common';
import { trace } from '@opentelemetry/api';
import fc from 'fast-check';
import pino from 'pino';
import { expect, it } from 'vitest';
import { asTest, inTest, started } from '../support/testbeds.js';

@Controller()
class Echo {
  @Post('*path')
  echo(@Body() body: any, @Headers() headers: Record<string, string>) {
    const said = `saw ${JSON.stringify(body)} ${headers.authorization?.split(' ')[1]}`;
    headers['x-added'] = 'by the app';
    new Logger().log(said);
    trace.getTracer('app').startSpan(said).end();
    throw new Error(said);
  }
}

const app = { rootModule: { controllers: [Echo] } };
const names = fc.constantFrom('password', 'accessToken', 'client_secret', 'X-Api-Key', 'credentials');
// The marks are at both ends, so that neither a head nor a tail of a secret can stay.
const secretOf = (characters: string) =>
  fc.string({ unit: fc.constantFrom(...characters), maxLength: 60 }).map((middle) => `QQQ${middle}ZZZ`);
const json = JSON.stringify;

it('hides a secret in a log line, however it is written', async () => {
  const t = await started(app);
  const [any, bare] = [secretOf(`a1 $?,;&=:{}[]"'\\%é`), secretOf('a1$?,;=:{}[]%é')];
  const lines = fc.oneof(
    fc
      .tuple(names, any)
      .chain(([name, secret]) =>
        fc.constantFrom(
          json({ [name]: secret }),
          json({ [name]: { inner: [{ key: secret }] } }),
          json(json({ [name]: secret })),
          json(json({ [name]: { key: secret } })),
          `/in?${new URLSearchParams({ [`user[${name}]`]: secret })}`,
          `/in?user[${name}][new]=${encodeURIComponent(secret)}`,
          encodeURIComponent(json({ [name]: secret })),
          `authorization: Token ${secret}`,
          `Cookie: a=1; b=${secret}`,
        ),
      ),
    fc
      .tuple(names, bare)
      .chain(([name, secret]) =>
        fc.constantFrom(
          `${name}=$3${secret}`,
          `${name}: ${secret}`,
          `<${name}>${secret}</${name}>`,
          `run --${name} ${secret}`,
        ),
      ),
  );
  const check = (line: string) =>
    asTest(t, () => {
      new Logger().log(`before ${line}`);
      expect(t.failureReport()).toContain('before');
      expect(t.failureReport()).not.toMatch(/QQQ|ZZZ/);
    });
  await fc.assert(fc.asyncProperty(lines, check), { seed: 18, numRuns: 500 });
});

it('hides what a request has sent, in every part of the report', async () => {
  const t = await started(app);
  const check = (name: string, secret: string, token: string) =>
    asTest(t, async () => {
      await t
        .asUser({ id: 7, [name]: secret })
        .post('/in')
        .query({ [`user[${name}]`]: secret })
        .set({ authorization: `Token ${token}`, cookie: `sid=${token}`, 'x-auth': token })
        .send({ [name]: { access: secret }, note: secret });
      expect(t.failureReport()).toMatch(/as \{"id":7,[^]*Error: saw[^]*Logs[^]*Spans/);
      expect(t.failureReport()).not.toMatch(/QQQ|ZZZ|x-added/);
    });
  await fc.assert(fc.asyncProperty(names, secretOf('a1$?,;&=:{}"\\%é'), secretOf('a1-.'), check), {
    seed: 18,
    numRuns: 60,
  });
});

it('keeps the evidence: a path, a placeholder, the other fields, and the fields of a line with no message', async () => {
  const t = await inTest(app);
  await t.client.post('/reset-password').send({ password: 'password', name: 'zoe' });
  new Logger().log('WHERE token = $1 AND {"pin":1234,"sku":"tea"}');
  const req = {
    headers: Object.fromEntries(Array.from({ length: 30 }, (_, n) => [`x-header-${n}`, 'value'])),
  };
  pino().child({ req }).error({ reason: 'card expired' });
  for (const part of [
    'POST /reset-password',
    '{"password":"***","name":"zoe"}',
    'token = $1',
    '***,"sku":"tea"',
    'card expired',
  ])
    expect(t.failureReport()).toContain(part);
});

it("leaves out the frames of a package's source map", async () => {
  const t = await inTest(app);
  const frames = Array(8).fill(`    at query (${process.cwd()}/src/driver/PostgresQueryRunner.ts:1:1)`);
  new Logger().error(
    'failed',
    ['Error: x', ...frames, `    at mine (${import.meta.filename}:1:1)`].join('\n'),
  );
  expect(t.failureReport()).toMatch(/failed\n.*at mine/);
});
