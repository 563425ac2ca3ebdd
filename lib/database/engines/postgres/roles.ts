import type { Control } from '../../drivers/driver.js';
import type { Statement } from '../../sql/statement.js';
import { identifier, literal } from '../../sql/postgres-quote.js';
import { forDatabase } from './account.js';

/** The comment on a role that a template's migration made. Only such a role is ever altered. */
const MARK = 'made by a migration under nest-testbed';
const CREATE_ROLE = /^CREATE\s+(ROLE|USER|GROUP)\s+(?!MAPPING\b)("(?:[^"]|"")+"|\w+)/i;

function repeatable({ sql, bare }: Statement): string {
  const [head, kind = '', name = ''] = CREATE_ROLE.exec(bare) ?? [];
  if (!head) return sql;
  const from = sql.indexOf(head);
  const create = sql.slice(from).replace(/;\s*$/, '');
  // ALTER has no words for memberships.
  const options = create
    .slice(head.length)
    .replace(/\s(IN\s+(ROLE|GROUP)|ROLE|ADMIN)\s+[\w"]+(\s*,\s*[\w"]+)*/gi, '');
  const alter = `ALTER ROLE ${name} ${options}${/user/i.test(kind) && !/LOGIN/i.test(options) ? '\nLOGIN' : ''}`;
  const body = `BEGIN
      EXECUTE ${literal(create)};
      COMMENT ON ROLE ${name} IS '${MARK}';
    EXCEPTION WHEN duplicate_object OR unique_violation THEN
      IF shobj_description(${literal(name)}::regrole, 'pg_authid') = '${MARK}' THEN EXECUTE ${literal(alter)}; END IF;
    END`;
  return `DO ${literal(body)}`;
}

/** A role belongs to the server, so the build of an earlier template may have made it. */
export function repeatableRoles(statement: Statement, database: string, user: string | undefined): string {
  const parts = statement.parts ?? [statement];
  const texts = parts.map((part) => repeatable({ ...part, sql: forDatabase(part, database, user) }));
  return texts.some((text, at) => text !== parts[at]!.sql) ? texts.join('\n;\n') : statement.sql;
}

export async function limitedRole(control: Control, user: string | undefined): Promise<string | undefined> {
  const [rows] = await control.run<{ bypassed: boolean; own: boolean; account: string }>(
    `SELECT current_user AS account,
      EXISTS (SELECT FROM pg_class WHERE relrowsecurity) AND (SELECT rolsuper FROM pg_roles WHERE rolname = current_user) AS bypassed,
      EXISTS (SELECT FROM pg_roles r WHERE rolname = $1 AND NOT rolsuper AND EXISTS (
        SELECT FROM pg_class WHERE relrowsecurity AND has_table_privilege(r.oid, oid, 'SELECT, INSERT, UPDATE, DELETE'))) AS own`,
    [user ?? ''],
  );
  const { bypassed, own, account } = rows![0]!;
  if (!bypassed) return undefined;
  // The migrations have made the app's own account, and given it its rights.
  if (own) return user;
  // A member has the rights of the tables' owner, as an app has that runs its own migrations, but is no superuser.
  const role = `testbed_as_${account}`.slice(0, 63);
  const create = `BEGIN CREATE ROLE ${identifier(role)} NOLOGIN CREATEDB CREATEROLE IN ROLE ${identifier(account)};
    EXCEPTION WHEN duplicate_object OR unique_violation THEN NULL; END`;
  await control.run(`DO ${literal(create)}`);
  return role;
}
