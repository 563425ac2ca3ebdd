import { TestbedError, withoutPrefix } from '../../core/errors.js';
import { safeLine } from '../../records/redact.js';

/** The error for a test whose strategy could not give production's answer. */
export function brokenIsolation(
  strategy: string,
  what: string,
  sql?: string,
  use: 'reset' | 'perTest' = 'reset',
): TestbedError {
  const statement = sql === undefined ? '' : `  ${safeLine(sql.replace(/\s+/g, ' '), 300)}\n`;
  return new TestbedError(
    `the ${strategy} strategy cannot run this test as production would: ${what}\n${statement}` +
      `Use DatabaseStrategy.${use}() for this suite.`,
  );
}

export function leftOpen(sql: string | undefined): TestbedError {
  return brokenIsolation('transaction', 'a transaction was left open. Commit it or roll it back.', sql);
}

export function schemaChanged(sql: string | undefined): TestbedError {
  return brokenIsolation('reset', 'it changed the schema.', sql, 'perTest');
}

export function testHasEnded(sql: string): TestbedError {
  return new TestbedError(
    `refused a statement of a test that has ended, as it would reach the next test:\n  ${safeLine(sql)}\n` +
      `Wait for that work in the test, with t.settled().`,
  );
}

export function suiteIsNotRunning(sql: string): TestbedError {
  return new TestbedError(
    `refused a statement for the test database of a suite that is not running, as it would reach that suite's tests:\n  ${safeLine(sql)}\n` +
      `Move it into the suite, or give this file modules of its own.`,
  );
}

export function serverFailed(task: string, server: string | undefined, cause: unknown): TestbedError {
  const where = server ? ` at ${server}` : '';
  return new TestbedError(
    `cannot ${task}, as the database server${where} failed or is gone: ${withoutPrefix(cause)}`,
    { cause },
  );
}

export function notInPlace(strategy: string): TestbedError {
  return new TestbedError(
    `cannot use the ${strategy} strategy with DatabaseServer.inPlace(): it would wipe data that is not ours.\n` +
      `Use the transaction or the default strategy, or DatabaseServer.at(url).`,
  );
}
