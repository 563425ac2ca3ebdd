import { resolve } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { publicMembers, type PublicMember } from './support/public-members.js';

/** A field of one of these needs only a sentence, as the example is on the type. */
const PLAIN_RECORDS = [
  'Call',
  'LogRecord',
  'Mail',
  'MongoCommand',
  'MountedRoute',
  'OpenRoute',
  'OutgoingConnection',
  'OutgoingRecord',
  'QueryRecord',
  'ReadableSpan',
  'Route',
  'SentMessage',
];

/** Vite alone calls its members. */
const FOR_VITE = /^VitePlugin\./;

/** What an example may use without declaring it, as if it stood among the shop's tests. */
const PRELUDE = `
import { execFileSync } from 'node:child_process';
import { mkdir, readdir, rm } from 'node:fs/promises';
import type { INestApplication } from '@nestjs/common';
import { DatabaseSchema, DatabaseServer, DatabaseStrategy, IntegrationTestBase, Lifetime, scrub } from 'nest-testbed';
import type { Auth, Calls, ChildContext, Claims, Client, Environment, Plugin, PluginContext } from 'nest-testbed';
import type { Services, SqlDatabase, TestDatabase } from 'nest-testbed';
import { clock, mailbox, messages, metrics, mongo, network, redis, rows } from 'nest-testbed/plugins';
import { nestBuild } from 'nest-testbed/vite-plugin';
import { useTestbed } from 'nest-testbed/vitest';
import type { DataSourceOptions } from 'typeorm';
import { expect } from 'vitest';
import { Mailer } from '../src/orders/mailer.js';
import { Order } from '../src/orders/order.entity.js';
import { OrdersController } from '../src/orders/orders.controller.js';
import { OrdersService } from '../src/orders/orders.service.js';
import { Payments } from '../src/orders/payments.js';
import { Product } from '../src/products/product.entity.js';
import { ProductsController } from '../src/products/products.controller.js';
import { ReceiptsModule } from '../src/receipts/receipts.module.js';
import { AppTest } from './app-test.js';
import { FakeMailer } from './fake-mailer.js';

class ShopTest extends AppTest {
  clock = this.use(clock());
  mail = this.use(mailbox());
  messages = this.use(messages());
  metrics = this.use(metrics());
  mongo = this.use(mongo());
  redis = this.use(redis());
  rows = this.use(rows());
}
declare const t: ShopTest;
declare const response: Awaited<ReturnType<Client['get']>>;
declare const auth: Auth, calls: Calls, services: Services;
declare const context: PluginContext, child: ChildContext, database: SqlDatabase, handle: object;

// What stands for a user's own code, or for a package that the shop does not have.
declare class NoReceiptsModule {}
declare const logger: object, firebaseAuth: { verifyIdToken(token: string): Promise<object> };
declare function defineConfig(config: { plugins: import('vite').Plugin[] }): void;
declare function startContainer(): Promise<{ url: string; stop(): Promise<void> }>;
declare function migrate(url: string): Promise<void>;
declare function emptyOrders(database: TestDatabase): Promise<void>;
declare const payServer: { port: number; busy: boolean; close(): void; reset(): void; save(): void; skip(ms: number): void };
type Steps = Awaited<ReturnType<Plugin['start']>>;
`;

/** An example is a member of a test class, what a plugin's `start` returns, or else the body of a test. */
function inItsPlace(example: string): string {
  if (/^(override |\w+ = this\.)/.test(example))
    return `{ class Example extends IntegrationTestBase { declare mailer: FakeMailer;\n${example}\n} }`;
  return `void (async (): Promise<${example.startsWith('return ') ? 'Steps' : 'void'}> => {\n${example}\n});`;
}

/** Compiles `source` as a file among the shop's tests, which is never written. */
function errorsIn(source: string): ts.Diagnostic[] {
  const { config } = ts.readConfigFile('sample-app/tsconfig.json', ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, resolve('sample-app'));
  const path = resolve('sample-app/test/examples.ts');
  const host = ts.createCompilerHost(options);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;
  host.readFile = (name) => (resolve(name) === path ? source : ts.sys.readFile(name));
  const program = ts.createProgram([path], options, host);
  const file = program.getSourceFile(path);
  return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
}

const members = publicMembers().filter(({ name }) => !FOR_VITE.test(name));
const namesOf = (list: PublicMember[]) => list.map(({ name }) => name);

it('reaches the members of settings, records, matchers and plugins', () => {
  expect(namesOf(members)).toEqual(
    expect.arrayContaining([
      'DatabaseStrategy.reset',
      'Lifetime.Shared',
      'Mail.subject',
      'PluginSteps.endTest',
      'Records.waitFor',
      'Replace.useValue',
      'TestbedMatchers.toHaveRow',
      'nestBuild',
    ]),
  );
});

it('has a sentence for every public member', () => {
  expect(namesOf(members.filter(({ sentence }) => !/^\S+ [^]+\.$/.test(sentence)))).toEqual([]);
});

it('has an example for every public member but the fields of plain records', () => {
  const isExempt = ({ name, isField }: PublicMember) => isField && PLAIN_RECORDS.includes(name.split('.')[0]);
  expect(namesOf(members.filter((member) => member.examples.length === 0 && !isExempt(member)))).toEqual([]);
});

it('compiles every example', () => {
  let source = PRELUDE;
  const starts: Array<{ name: string; at: number }> = [];
  for (const { name, examples } of members) {
    starts.push({ name, at: source.length });
    for (const example of examples) source += `${inItsPlace(example)}\n`;
  }

  const errors = errorsIn(source).map(
    ({ start = 0, messageText }) =>
      `${starts.findLast(({ at }) => at <= start)?.name ?? 'The prelude'}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`,
  );
  expect(errors).toEqual([]);
});
