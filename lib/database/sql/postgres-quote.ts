export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export const literal = (text: string): string => `E'${text.replace(/['\\]/g, '$&$&')}'`;

/** A condition on a `pg_namespace` called `n`: the schema is the app's. */
export const APP_SCHEMA = `n.nspname !~ '^(pg_|nest_testbed)' AND n.nspname <> 'information_schema'`;

/** A `FROM` and `WHERE` that give the app's relations as `c`, without those of extensions. */
export const APP_RELATIONS = `pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE ${APP_SCHEMA}
  AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')`;
