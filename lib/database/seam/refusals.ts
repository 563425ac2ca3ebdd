import { TestbedError } from '../../core/errors.js';
import { safeLine } from '../../core/redact.js';
import { schemaLineFor } from '../orms/detect.js';

export function configured(address: string, line: string): TestbedError {
  return new TestbedError(
    `refused a connection to the app's configured database at ${address}, made at ${line}.\n` +
      `Only clients of pg and mysql2 can be moved to the test database. For any other, name the variable that has ` +
      `its URL: \`override databaseUrlVariable = 'DATABASE_URL';\`. Or replace the provider that connects.`,
  );
}

export function needsSchema(address: string, line: string): TestbedError {
  return new TestbedError(
    `refused a connection to ${address}, made at ${line}: the app has no TypeORM data source, so nothing says how to build its test database.\n` +
      `Add this to the class:\n  override databaseSchema = ${schemaLineFor()};`,
  );
}

export function connectedEarlier(address: string, line: string, sql: string): TestbedError {
  return new TestbedError(
    `refused a statement at ${line}: its client of ${address} was connected before the testbed started.\n  ${safeLine(sql)}\n` +
      `Let the testbed import the module that connects (entryPoint, or rootModule = () => import(...)).`,
  );
}

export function namedFromOutside(address: string, line: string, sql: string): TestbedError {
  return new TestbedError(
    `refused a statement that names the app's configured database ${address}, at ${line}:\n  ${safeLine(sql)}\n` +
      `Its client is connected to another database of that server. Give it that database in its options, or replace the provider.`,
  );
}

export function reachedEarlier(address: string, line: string, rolledBack: boolean): TestbedError {
  return new TestbedError(
    `the app reached its configured database ${address} at ${line}, before any data source had named it.\n` +
      `${rolledBack ? 'What it wrote has been rolled back.' : 'What it wrote there has stayed.'} ` +
      `Set DATABASE_URL to that address in .env.test, or set databaseSchema, so that it is known from the start.`,
  );
}

export function presumedWrongly(address: string, line: string): TestbedError {
  return new TestbedError(
    `the client at ${line} was given a test database in place of ${address}, and no data source uses that address.\n` +
      `To isolate it, set databaseSchema. To let it connect, give it another variable than DATABASE_URL.`,
  );
}

const early = (address: string, line: string): string =>
  `the boot waits for a client of ${address}, at ${line}, and has yet to say which database is TypeORM's.`;

export const onProbation = (address: string, line: string): string =>
  `${early(address, line)} It may connect. What it writes is committed only if that database turns out to be another.`;

export const letThroughEarly = (address: string, line: string): string =>
  `${early(address, line)} It may connect. The start fails if that server turns out to be TypeORM's.`;

export function nativeEngine(hasSchema: boolean, variable: string | undefined): TestbedError {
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
