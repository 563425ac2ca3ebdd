import { showEndpoint } from '../../node/endpoint.js';
import { Trace } from '../../node/trace.js';
import { TestbedError, warn } from '../../core/errors.js';
import { safeLine } from '../../records/redact.js';
import { outsideTheSuite } from '../../fence/refusals.js';
import { schemaLineFor } from '../../project/detect-orm.js';
import { showAddress, type Address } from '../sql/address.js';
import type { Refused, Request } from './rule.js';

const KNOWN_FROM_START =
  'Set DATABASE_URL to that address in .env.test, or set databaseSchema, so that it is known from the start.';

const REASONS: Record<Refused, (address: string, line: string) => string> = {
  'not running': (address, line) =>
    `${address}, as the app has been stopped. It was made at ${line}.\nEnd that work in a shutdown hook, or wait for it with t.settled().`,
  'cannot be moved': (address, line) =>
    `the app's configured database at ${address}, made at ${line}.\n` +
    `Only clients of pg and mysql2 can be moved to the test database. For any other, name the variable that has ` +
    `its URL: \`override databaseUrlVariable = 'DATABASE_URL';\`. Or replace the provider that connects.`,
  'not being built': (address, line) =>
    `another database than the one that is being built: ${address}, at ${line}.\nThe function of DatabaseSchema.from() has to connect to the url that it is given.`,
  'which schema': (address, line) =>
    `${address}, made at ${line}: no schema is for that database.\nName each database with DatabaseSchema.byDatabase().`,
  'no schema': (address, line) =>
    `${address}, made at ${line}: the app has no TypeORM data source, so nothing says how to build its test database.\n` +
    `Add this to the class:\n  override databaseSchema = ${schemaLineFor()};`,
  'too early': (address, line) =>
    `${address}, made at ${line}: the boot waits for it, and has yet to say which database is TypeORM's.\n` +
    `Connect after the data source has. If it is another database, let it through with its host:port in network({ allow }).`,
};

export function refusalOf(
  because: Refused,
  { address, isMovable, caller }: Request,
  line: string,
): TestbedError {
  const shown = isMovable ? showAddress(address as Address) : showEndpoint(address);
  return caller === 'outsider'
    ? outsideTheSuite(shown, line)
    : new TestbedError(`refused a connection to ${REASONS[because](shown, line)}`);
}

/** Warns too, as no test is there to fail. */
export function refuseStopped(address: string): never {
  const error = new TestbedError(
    `refused a connection to ${REASONS['not running'](address, new Trace().line)}`,
  );
  warn(error.message);
  throw error;
}

export function connectedEarlier(address: Address, line: string, sql: string): TestbedError {
  return new TestbedError(
    `refused a statement at ${line}: its client of ${showAddress(address)} was connected before the testbed started.\n  ${safeLine(sql)}\n` +
      `Let the testbed import the module that connects (entryPoint, or rootModule = () => import(...)).`,
  );
}

export function namedFromOutside(address: Address, line: string, sql: string): TestbedError {
  return new TestbedError(
    `refused a statement that names the app's configured database ${showAddress(address)}, at ${line}:\n  ${safeLine(sql)}\n` +
      `Its client is connected to another database of that server. Give it that database in its options, or replace the provider.`,
  );
}

export function reachedEarlier(
  address: Address,
  line: string,
  { rolledBack }: { rolledBack: boolean },
): TestbedError {
  return new TestbedError(
    `the app reached its configured database ${showAddress(address)} at ${line}, before any data source had named it.\n` +
      `${rolledBack ? 'What it wrote has been rolled back.' : 'What it wrote there has stayed.'} ${KNOWN_FROM_START}`,
  );
}

export function presumedWrongly(address: Address, line: string): TestbedError {
  return new TestbedError(
    `the client at ${line} was given a test database in place of ${showAddress(address)}, and no data source uses that address.\n` +
      `To isolate it, set databaseSchema. To let it connect, give it another variable than DATABASE_URL.`,
  );
}

export const heldBack = (address: Address, line: string): string =>
  `the boot waits for a client of ${showAddress(address)}, at ${line}, and has yet to say which database is TypeORM's. ` +
  `It may connect. What it writes is committed only if that database turns out to be another.`;

export function nativeEngine(
  variable: string | undefined,
  { hasSchema }: { hasSchema: boolean },
): TestbedError {
  const lines = [
    ...(hasSchema ? [] : [`  override databaseSchema = ${schemaLineFor()};`]),
    `  override databaseUrlVariable = 'DATABASE_URL';`,
  ];
  return new TestbedError(
    `cannot isolate a Prisma client that has no driver adapter: its engine would connect to the configured database.\n` +
      (variable
        ? `It does not take its URL from ${variable}. Set databaseUrlVariable to the variable that it reads.`
        : `Use DatabaseStrategy.reset(), and add this to the class:\n${lines.join('\n')}`),
  );
}
