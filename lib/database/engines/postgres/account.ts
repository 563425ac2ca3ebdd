// The app connects with the test server's account. What its own would have brought becomes a setting of the database.
import type { Control } from '../../drivers/driver.js';
import { identifier, literal } from '../../sql/postgres-quote.js';
import type { Statement } from '../../sql/statement.js';

const ALTER_ROLE =
  /^\s*ALTER\s+(?:ROLE|USER)\s+("(?:[^"]|"")+"|\w+)\s+(?:IN\s+DATABASE\s+(?:"[^"]+"|\w+)\s+)?(?=(?:RE)?SET\s)/i;

/** A migration's `ALTER ROLE … SET` for the app's account, as one for the database. */
export function forDatabase({ sql, bare }: Statement, database: string, user: string | undefined): string {
  const [head, role = ''] = ALTER_ROLE.exec(bare) ?? [];
  const name = role.startsWith('"') ? role.slice(1, -1).replaceAll('""', '"') : role.toLowerCase();
  const isApps = name === user || /^(CURRENT_USER|CURRENT_ROLE|SESSION_USER|ALL)$/i.test(role);
  return head && isApps ? sql.replace(head, () => `ALTER DATABASE ${identifier(database)} `) : sql;
}

export async function applySettings(control: Control, settings: string[], database: string): Promise<void> {
  for (const setting of settings) {
    const [name = '', text = ''] = setting.split(/=(.*)/s);
    await control.run(`SELECT set_config(${literal(name)}, ${literal(text)}, true);
      ALTER DATABASE ${identifier(database)} SET ${name.split('.').map(identifier).join('.')} FROM CURRENT`);
  }
}

interface Found {
  database: string;
  path: string;
  hasSchema: boolean;
  settings: string[] | null;
}

/**
 * Gives the database the settings of the app's role, and makes "$user" in its search path find that role's schema.
 * `schema`: whether that schema may still come, or counts only if it is there.
 */
export async function takeOnAccount(
  control: Control,
  user: string,
  schema: 'may come' | 'if there',
): Promise<void> {
  const [rows] = await control.run<Found>(
    `SELECT current_database() AS database, EXISTS (SELECT FROM pg_namespace WHERE nspname = $1) AS "hasSchema",
      current_setting('search_path') AS path,
      (SELECT setconfig FROM pg_db_role_setting JOIN pg_roles r ON r.oid = setrole WHERE setdatabase = 0 AND rolname = $1) AS settings
    WHERE current_user <> $1`,
    [user],
  );
  if (!rows?.[0]) return;
  const { database, path, hasSchema } = rows[0];
  const settings = schema === 'may come' ? [] : (rows[0].settings ?? []);
  const wanted =
    settings.find((each) => each.startsWith('search_path='))?.slice('search_path='.length) ?? path;
  const own = `${identifier(user)}, "$user"`;
  const isPlain = !wanted.split(/,\s*/).some((each) => each === user || each === identifier(user));
  if (isPlain && wanted.includes('"$user"') && (hasSchema || schema === 'may come'))
    settings.push(`search_path=${wanted.replace('"$user"', () => own)}`);
  await applySettings(control, settings, database);
  // Any setting costs each copy of the database a little time.
  if (
    !isPlain &&
    !hasSchema &&
    schema === 'if there' &&
    path.replaceAll('"', '') === `${user}, $user, public`
  )
    await control.run(`ALTER DATABASE ${identifier(database)} RESET search_path`);
}
