import { createPublicKey } from 'node:crypto';
import dotenv from 'dotenv';
import { expect, it } from 'vitest';
import { projectOf, type Files } from '../support/project.js';

async function draftOf(files: Files) {
  const manifest = { dependencies: { '@nestjs/core': '11', mysql2: '3' } };
  const { cli, read } = projectOf({ 'package.json': manifest, 'src/main.ts': '', ...files });
  const { output } = await cli('init');
  const text = read('.env.test');
  return { output, text, values: dotenv.parse(text ?? ''), baseClass: read('test/app-test.ts') };
}

it('keeps the values of the example, and fills in its blanks and placeholders by their names', async () => {
  const { values } = await draftOf({
    'env-example': [
      'NODE_ENV=development',
      `GREETING="it's #1"`,
      'DB_HOST=db',
      'DB_URL=mysql://${DB_HOST}/${DB_NAME}',
      'DB_NAME=${DB_NAME}',
      'DB_PORT=',
      'REDIS_URL= # of the cache',
      'WEBHOOK_URL=<your hook>',
      'MAIL_FROM=',
      'SENTRY_DSN=',
    ].join('\r\n'),
  });
  expect(values).toEqual({
    GREETING: "it's #1",
    DB_HOST: 'db',
    DB_URL: 'mysql://db/test',
    DB_NAME: 'test',
    DB_PORT: '3306',
    REDIS_URL: 'redis://localhost:6379',
    WEBHOOK_URL: 'https://example.test',
    MAIL_FROM: 'test@example.test',
  });
});

it('gives what the code requires a value that passes its rule, and leaves out what has a default', async () => {
  const { values, output } = await draftOf({
    '.env.example': 'SHORT_SECRET=abc\nUSE_TLS=false\nCDN_URL=',
    'src/joi.ts': `Joi.object({
      SHORT_SECRET: Joi.string().min(40).required(),
      MODE: Joi.string().valid('s3', 'local').required(),
      WORKERS: Joi.number().min(2).max(8).required(),
      USE_TLS: Joi.string().when('NODE_ENV', { is: 'production', then: Joi.valid('true').required() }),
      CDN_URL: Joi.string().uri(),
      // OLD_KEY: Joi.string().required(),
    })`,
    'src/zod.ts': `z.object({ PAY_KEY: z.string().startsWith('sk_'), TIER: z.enum(['a', 'b']).default('a'), HOME_PAGE: z.url() })`,
    'src/class.ts': `import { IsEnum } from 'class-validator';
      enum Driver { Disk = 'disk' }
      class Variables {
        @IsEnum(Driver) FILES: Driver;
        @IsOptional() @IsString() MOTTO: string;
        @IsBoolean()
        VERBOSE: boolean;
      }`,
    'src/reads.ts': `config.getOrThrow<string>('FLAVOUR'); config.get('COLOUR', 'red');
      if (!process.env.SIGNING_SECRET) throw new Error();
      class Settings { a = this.getNumber('RETRIES'); getNumber(key) { throw new Error(key); } }`,
  });
  expect(values).toEqual({
    SHORT_SECRET: expect.stringMatching(/^.{40}$/),
    MODE: 'local',
    WORKERS: '8',
    USE_TLS: 'false',
    PAY_KEY: expect.stringMatching(/^sk_./),
    HOME_PAGE: 'https://example.test',
    FILES: 'disk',
    VERBOSE: 'false',
    FLAVOUR: 'test',
    SIGNING_SECRET: expect.stringMatching(/^.{32}$/),
    RETRIES: '60',
  });
  expect(output).toContain('could not tell: FLAVOUR\n');
});

it('makes a key pair whose halves belong together', async () => {
  const { values } = await draftOf({ '.env.sample': 'JWT_PRIVATE_KEY=\nJWT_PUBLIC_KEY_BASE64=' });
  const derived = createPublicKey(values.JWT_PRIVATE_KEY).export({ type: 'spki', format: 'pem' });
  expect(Buffer.from(values.JWT_PUBLIC_KEY_BASE64, 'base64').toString()).toBe(String(derived).trim());
});

it('copies nothing from .env, and leaves to it what has no known shape', async () => {
  const { text, values } = await draftOf({
    '.env': 'STRIPE_KEY=sk_live_real\nSTORAGE=minio',
    'src/main.ts': `config.getOrThrow('STRIPE_KEY'); config.getOrThrow('STORAGE');`,
  });
  expect(Object.keys(values)).toEqual(['STRIPE_KEY']);
  expect(text).not.toMatch(/sk_live_real|minio/);
});

it('keeps a .env.test that is there, and says what it lacks', async () => {
  const { text, output } = await draftOf({
    '.env.test': 'A_KEY=mine',
    'src/main.ts': `config.getOrThrow('A_KEY'); config.getOrThrow('B_KEY');`,
  });
  expect([text, output]).toEqual(['A_KEY=mine', expect.stringContaining('requires them: B_KEY\n')]);
});

it("sets NODE_ENV for an app that refuses the runner's, and writes no file for one that needs nothing", async () => {
  const { text, baseClass } = await draftOf({
    'src/main.ts': `Joi.object({ NODE_ENV: Joi.string().valid('production', 'development') })`,
  });
  expect([text, baseClass]).toEqual([undefined, expect.stringContaining("env.NODE_ENV = 'development';")]);
});

it.each([
  ['hex', `Buffer.from(config.key, 'hex')`],
  ['utf8', 'Buffer.from(config.key)'],
] as const)('makes up a key and an IV that a cipher takes as %s', async (encoding, code) => {
  const { values } = await draftOf({ '.env.example': 'KEY_MASTER=\nAES_IV=', 'src/cipher.ts': code });

  expect([values.KEY_MASTER, values.AES_IV].map((text) => Buffer.from(text, encoding).length)).toEqual([
    32, 16,
  ]);
});

it('keeps the blank of an optional variable whose key in the config is required', async () => {
  const { values } = await draftOf({
    '.env.example': 'SENTRY_DSN=\nHTTP_PROXY=\nCOMPOSE_PROFILES=',
    'src/sentry.ts': `const config = { dsn: process.env.SENTRY_DSN };\nservice.getOrThrow('sentry.dsn');`,
  });

  expect(values).toEqual({ SENTRY_DSN: '' });
});

const exampleOf = (values: string[], name: (at: number) => string) =>
  values.map((value, at) => `${name(at)}='${value}'`).join('\n');

it('copies no placeholder, and makes a different secret for each', async () => {
  const placeholders = [
    '<your-key>',
    'your_secret_here',
    'yourSecretKey',
    'YOUR-KEY',
    'secret-goes-here',
    'put secret here',
    'changeme',
    'CHANGE_ME',
    'change-this-in-production',
    'please-change-me',
    'REPLACE_WITH_A_SECRET',
    'xxx',
    'XXXXXXXX',
    '...',
    '…',
    '*****',
    '[password]',
    '{secret}',
    '{{ secret }}',
    '__SECRET__',
    'TODO',
    '${VAR}',
    '$VAR',
    '${VAR:?set it}',
    '${{ secrets.KEY }}',
    '$(uuidgen)',
    '%SECRET%',
    'eyJhbGci...',
  ];
  const { values } = await draftOf({
    '.env.example': exampleOf(placeholders, (at) => `APP${at}_SECRET`),
    'src/main.ts': `const secret = process.env.APP0_SECRET ?? '';`,
  });

  expect(Object.values(values)).toEqual(placeholders.map(() => expect.stringMatching(/^For-tests-.{22}$/)));
  expect(new Set(Object.values(values)).size).toBe(placeholders.length);
});

it('copies a value that only looks like a placeholder', async () => {
  const real = [
    'Shop <shop@example.com>',
    '(uid={{username}})',
    '["a","b"]',
    '{"a":1}',
    '^[a-z]+[0-9A-F]{8}$',
    'http://[::1]:3000/users/{id}',
    'Welcome to your shop',
    '$2b$10$ABCDEF',
    'exchange-in',
    '*/5 * * * *',
    'postgres://user:p@ss@localhost:5432/shop?schema=public',
    'mongodb://a:1,b:2/shop',
    'file:///data',
  ];
  const { values } = await draftOf({ '.env.example': exampleOf(real, (at) => `VALUE_${at}`) });

  expect(Object.values(values)).toEqual(real);
});

it('fills the gaps of a URL, and keeps the rest of it', async () => {
  const urls = {
    'postgres://<user>:<password>@<host>:<port>/<db>?schema=shop':
      'postgres://test:test@localhost/test?schema=shop',
    'mysql://root:[YOUR-PASSWORD]@HOST:PORT/shop': 'mysql://root:test@localhost/shop',
    'mongodb+srv://app:changeme@cluster0.xxxxx.mongodb.net/shop': 'mongodb://app:test@localhost/shop',
    'https://your-tenant.auth0.com/': 'https://example.test/',
    'https://login.example/{{tenant}}/<realm>': 'https://login.example/{{tenant}}/test',
    'redis://${REDIS_HOST}:$REDIS_PORT/${REDIS_DB:-2}': 'redis://localhost:6379/2',
  };
  const { values } = await draftOf({
    '.env.example': `${exampleOf(Object.keys(urls), (at) => `URL_${at}`)}\nSENTRY_DSN=https://xxx@sentry.io/1`,
  });

  expect(Object.values(values)).toEqual(Object.values(urls));
});

it('makes the value that a placeholder describes', async () => {
  const { values } = await draftOf({
    '.env.example': [
      'STRIPE_KEY=sk_live_xxxxxxxx',
      'SEAL=<64 hex characters>',
      'COOKIE_SECRET=your-secret-of-at-least-48-chars',
      'TENANT=xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx',
      'SMTP_USER=your-name@gmail.com',
      'VAPID_SUBJECT=mailto:your@email.com',
      'VAPID_PUBLIC_KEY=your-key',
      'OPERATOR=<"or"|"and">',
      'VERBOSE=true/false',
      'DB_PORT=${MYSQL_PORT}',
      'UPLOAD_DIR=/path/to/uploads',
      'FIREBASE_SERVICE_ACCOUNT={"type":"service_account",...}',
    ].join('\n'),
  });

  expect(values).toEqual({
    STRIPE_KEY: expect.stringMatching(/^sk_test_For-tests/),
    SEAL: expect.stringMatching(/^[\da-f]{64}$/),
    COOKIE_SECRET: expect.stringMatching(/^For-tests.{39}$/),
    TENANT: '00000000-0000-4000-8000-000000000000',
    SMTP_USER: 'test@example.test',
    VAPID_SUBJECT: 'mailto:test@example.test',
    VAPID_PUBLIC_KEY: expect.stringMatching(/^[\w-]{87}$/),
    OPERATOR: 'or',
    VERBOSE: 'false',
    DB_PORT: '3306',
    FIREBASE_SERVICE_ACCOUNT: expect.any(String),
  });
  expect(createPublicKey(JSON.parse(values.FIREBASE_SERVICE_ACCOUNT).private_key).type).toBe('public');
});

it('switches nothing on that the example leaves open', async () => {
  const { values } = await draftOf({
    '.env.example': 'SEARCH_ENABLED=<"yes"|"no">\nSUCCESS_URL=\nPID_PREFIX=',
    'src/config.ts':
      'const successUrl = process.env.SUCCESS_URL;\nif (successUrl && !isLogin(successUrl)) fail();',
  });
  expect(values).toEqual({ SEARCH_ENABLED: 'no', PID_PREFIX: '' });
});

it('leaves blank a list that the app splits, and fills in what it throws for', async () => {
  const { values } = await draftOf({
    '.env.example': 'CLIENTS=',
    'src/config.ts': `const clients = process.env.CLIENTS.split(',');
      const url = config.get('PUBLIC_URL');
      if (!url) throw new Error();`,
  });
  expect(values).toEqual({ CLIENTS: '', PUBLIC_URL: 'https://example.test' });
});

it('leaves out what would only send the app to an example domain', async () => {
  const { values } = await draftOf({
    '.env.example': 'CDN=https://cdn.example.com\nOIDC_PROVIDERS=MY\nOIDC_MY_ISSUER=https://id.example.com',
    'src/config.ts': 'if (process.env.CDN) useCdn();',
  });
  expect(Object.keys(values)).toEqual(['OIDC_MY_ISSUER']);
});

it("makes a value that matches the app's pattern, and takes one of a list of examples", async () => {
  const { values } = await draftOf({
    '.env.example': `SUPER_USER=\nHOSTS='https://a.example.com\nhttps//b.example.com'`,
    'src/env.ts': String.raw`z.object({ SUPER_USER: z.string().regex(/^\d{17}$/, 'is no id') })`,
  });
  expect(values).toEqual({ SUPER_USER: expect.stringMatching(/^\d{17}$/), HOSTS: 'https://a.example.com' });
});

it('gives a value to a credential whose default is only a blank', async () => {
  const { values } = await draftOf({
    'src/kakao.ts': `({ clientID: config.get('KAKAO_CLIENT_ID') || '', prefix: process.env.PREFIX ?? '' })`,
  });
  expect(values).toEqual({ KAKAO_CLIENT_ID: 'test' });
});
