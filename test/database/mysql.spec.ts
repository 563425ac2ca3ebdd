import { DatabaseSchema } from 'nest-testbed';
import { expect, it } from 'vitest';
import { databaseApp, migration, SERVER_ENGINES } from '../support/engines.js';
import { projectOf } from '../support/project.js';
import { poolAt, type PlainClient } from '../support/sql.js';
import { inTest } from '../support/testbeds.js';

if (SERVER_ENGINES.includes('mariadb')) {
  it('converts between named time zones', async () => {
    const t = await inTest(
      databaseApp('mariadb', 'reset', { migrations: [migration('CREATE TABLE note (n int)')] }),
    );
    const local = (month: string) => `TIME(CONVERT_TZ('2026-${month}-01 12:00', 'UTC', 'Europe/Berlin'))`;

    expect(await t.database.query(`SELECT ${local('01')} AS winter, ${local('07')} AS summer`)).toEqual([
      { winter: '13:00:00', summer: '14:00:00' },
    ]);
  });

  it.each([
    `/*!40101 SET @OLD_CHARACTER_SET_CLIENT=@@CHARACTER_SET_CLIENT */;\nSET @MYSQLDUMP_TEMP_LOG_BIN = @@SESSION.SQL_LOG_BIN;\nSET @@SESSION.SQL_LOG_BIN= 0;
     SET @@GLOBAL.GTID_PURGED=/*!80000 '+'*/ '3e11fa47-71ca-11e1-9e33-c80aa9429562:1-5';\nCREATE TABLE note (n int);`,
    'DROP SCHEMA IF EXISTS shop; CREATE SCHEMA shop; CREATE TABLE shop.note (n int);',
    'CREATE TABLE other (n int)\n--> statement-breakpoint\nCREATE TABLE note (n int);--> statement-breakpoint\n',
  ])('builds from a script, and leaves the server alone: %s', async (sql) => {
    const t = await inTest({
      rootModule: { providers: [{ provide: 'db', useFactory: () => poolAt('mysql://127.0.0.1:1/app') }] },
      databaseSchema: DatabaseSchema.sql(projectOf({ 's.sql': sql }).cwd),
    });
    const { run } = t.get<PlainClient>('db');

    expect([await run('SELECT * FROM note'), await run(`SHOW DATABASES LIKE 'shop'`)]).toEqual([[], []]);
    expect(JSON.stringify(await run(`SHOW GLOBAL VARIABLES LIKE 'gtid_purged'`))).not.toContain('3e11fa47');
  });
}
