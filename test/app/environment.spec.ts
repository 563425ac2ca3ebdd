import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ConfigModule, registerAs } from '@nestjs/config';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { node, scratchFolder } from '../support/child.js';
import { started } from '../support/testbeds.js';
import { HelloModule } from './fixtures/hello.js';
import { AppModule as ReadsAtImport } from './fixtures/reads-at-import.js';

const setting = (values: object) => (env: object) => void Object.assign(env, values);

function inFolderWith(files: Record<string, string | Buffer>) {
  const [before, folder] = [process.cwd(), mkdtempSync(join(tmpdir(), 'énv files-'))];
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  process.chdir(folder);
  onTestFinished(() => {
    process.chdir(before);
    rmSync(folder, { recursive: true });
    vi.unstubAllEnvs();
  });
}

it('lets the process win over .env.test and the hook over both, and undoes it all', async () => {
  inFolderWith({ '.env.test': 'A=file\nB=file\nC=file\nD=file', '.env': 'D=development' });
  for (const [key, value] of Object.entries({ B: 'process', C: 'process', D: 'development', E: 'process' }))
    vi.stubEnv(key, value);
  const values = () => ['A', 'B', 'C', 'D', 'E'].map((key) => process.env[key]);
  const t = await started({
    rootModule: HelloModule,
    configureEnvironment: setting({ C: 'hook', E: undefined }),
  });
  expect(values()).toEqual(['file', 'process', 'hook', 'file', undefined]);
  expect(t.config.get('C')).toBe('hook');
  await t.stop();
  expect(values()).toEqual([undefined, 'process', 'process', 'development', 'process']);
});

it('reaches ConfigService and registerAs namespaces', async () => {
  const mail = registerAs('mail', () => ({ host: process.env.MAIL_HOST }));
  const t = await started({
    rootModule: { imports: [ConfigModule.forRoot({ load: [mail] })] },
    configureEnvironment: setting({ MAIL_HOST: 'test' }),
  });
  expect([t.config.get('mail.host'), t.config.getOrThrow('MAIL_HOST'), t.get(mail.KEY)]).toEqual([
    'test',
    'test',
    { host: 'test' },
  ]);
});

describe('a value that an earlier import fixed', () => {
  it('is refused when a file read it', async () => {
    await expect(
      started({ rootModule: ReadsAtImport, configureEnvironment: setting({ REGION: 'eu' }) }),
    ).rejects.toThrow(/cannot change REGION: .*reads-at-import.ts read it/);
  });

  it('is refused when ConfigModule validated it, and accepted when it is the same', async () => {
    const boot = (MINUTES: string) =>
      started({
        rootModule: () => import('./fixtures/validates-at-import.js'),
        configureEnvironment: setting({ MINUTES }),
      });
    for (const _ of [1, 2]) {
      const t = await boot('5');
      expect(t.config.get('MINUTES')).toBe(300);
      await t.stop();
    }
    await expect(boot('6')).rejects.toThrow('cannot change MINUTES: ConfigModule.forRoot() validated it');
  });
});

describe('.env.test', () => {
  const text = `NAME=Zoë # who\n# note\nexport QUOTED="a # b"\nSINGLE='x y'\n`;
  const utf16 = (value: string) => Buffer.from(value, 'utf16le');

  it.each([
    ['UTF-8', text],
    ['UTF-8 with a BOM', `\ufeff${text}`],
    ['CRLF', text.replaceAll('\n', '\r\n')],
    ['UTF-16 LE', utf16(`\ufeff${text}`)],
    ['UTF-16 BE', utf16(`\ufeff${text}`).swap16()],
    ['UTF-16 without a BOM', utf16(text)],
  ])('reads the same in %s', async (_, content) => {
    inFolderWith({ '.env.test': content });
    const { config } = await started({ rootModule: HelloModule });
    expect(['NAME', 'QUOTED', 'SINGLE'].map((key) => config.get(key))).toEqual(['Zoë', 'a # b', 'x y']);
  });

  it("reaches the app's files that a test file imports statically, and only those", async () => {
    inFolderWith({ '.env.test': 'REGION=test\nMINUTES=5', '.env': 'MINUTES=1' });
    const { output } = await node([join(import.meta.dirname, 'fixtures/static-imports.test.mjs')]).done;
    expect(output.trim()).toBe('[null,["test",300],null]');
  });

  it('is refused by name in a legacy code page', async () => {
    inFolderWith({ '.env.test': Buffer.from(text, 'latin1') });
    await expect(started({ rootModule: HelloModule })).rejects.toThrow(
      /\.env\.test[^]*Windows-1252[^]*Save it as UTF-8/,
    );
  });
});

it("gives the next suite the value of the app's env file, which the first suite had covered", async () => {
  const envFilePath = join(scratchFolder(), 'app.env');
  writeFileSync(envFilePath, 'TIER=basic');
  onTestFinished(() => void delete process.env.TIER);
  // As a module's top level does, it calls forRoot() once.
  let config: unknown;
  const rootModule = () => ({ imports: [(config ??= ConfigModule.forRoot({ envFilePath }))] }) as never;
  const first = await started({ rootModule, configureEnvironment: (env) => void (env.TIER = 'gold') });
  expect(first.config.get('TIER')).toBe('gold');
  await first.stop();
  expect((await started({ rootModule })).config.get('TIER')).toBe('basic');
});
