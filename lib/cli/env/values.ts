import { createECDH, createHash, generateKeyPairSync } from 'node:crypto';
import { matchingText } from '../../plugins/rows/values/matching-text.js';
import { stringsIn } from '../code-text.js';
import { isQuiet, ruleIn, vendorPrefixOf } from './placeholders.js';

/** What a value may depend on, beside its variable. */
export interface Surroundings {
  /** All of the app's code. */
  code: string;
  database: 'postgres' | 'mysql' | 'mongodb';
}

/** The values that a rule allows, if it lists them. */
export function choicesOf(rule: string, { code }: Surroundings): string[] {
  const listed =
    /(?:\.valid\(|\.(?:enum|oneOf|picklist)\(\s*\[|@IsIn\(\s*\[|choices:\s*\[)\s*(['"][^)\]]*)/.exec(rule);
  if (listed) return stringsIn(listed[1]);
  const name = /(?:IsEnum|nativeEnum|\.enum|Object\.values)\(\s*(\w+)/.exec(rule)?.[1];
  return name ? stringsIn(new RegExp(String.raw`\benum ${name}\s*\{([^}]*)`).exec(code)?.[1]) : [];
}

const isNumber = (rule: string): boolean =>
  /\b(number|num|port|parseInt|parseFloat)\(|Number\b|IsInt|IsPort|: number|<number>|^\+/m.test(rule);

const leastOf = (rule: string): number =>
  Number(/(?:\.min|\.length|Length|@Min)\(\s*(\d+)/.exec(rule)?.[1] ?? 0);

const mostOf = (rule: string): number =>
  Number(/(?:\.max|\.length|@Max(?:Length)?)\(\s*(\d+)/.exec(rule)?.[1] ?? Infinity);

/** The regular expression that a rule holds a value against. */
function patternIn(rule: string): RegExp | undefined {
  const [, source, flags] =
    /(?:\.regex|\.pattern|\.matches|@Matches)\(\s*\/((?:\\.|[^/\n])+)\/(i?)/.exec(rule) ?? [];
  try {
    return source === undefined ? undefined : new RegExp(source, flags);
  } catch {
    return undefined;
  }
}

/** Whether a value passes the app's own check, as far as its rule shows. */
export function passes(value: string, rule: string, around: Surroundings): boolean {
  const choices = choicesOf(rule, around);
  if (choices.length > 0 && !value.includes(',')) return choices.includes(value);
  if (isNumber(rule)) return !Number.isNaN(parseFloat(value));
  return value.length >= leastOf(rule) && patternIn(rule)?.test(value) !== false;
}

let keys: Record<'publicKey' | 'privateKey', string> | undefined;

/** One new pair for the file, so that what the app signs, it can verify. */
function keyFor(name: string, { code }: Surroundings): string {
  const publicKeyEncoding = { type: 'spki', format: 'pem' } as const;
  const privateKeyEncoding = { type: 'pkcs8', format: 'pem' } as const;
  keys ??=
    /['"]ES256['"]/.test(code) && !/['"]RS256['"]/.test(code)
      ? generateKeyPairSync('ec', { namedCurve: 'P-256', publicKeyEncoding, privateKeyEncoding })
      : generateKeyPairSync('rsa', { modulusLength: 2048, publicKeyEncoding, privateKeyEncoding });
  const pem = (name.includes('PUBLIC') ? keys.publicKey : keys.privateKey).trim();
  return /BASE64|B64/.test(name) ? Buffer.from(pem).toString('base64') : pem;
}

/** The halves of one pair for web-push, which checks their lengths. */
function vapidKeyFor(name: string): string {
  const pair = createECDH('prime256v1');
  pair.setPrivateKey(hexFor('VAPID'), 'hex');
  return name.includes('PUBLIC') ? pair.getPublicKey('base64url') : pair.getPrivateKey('base64url');
}

const PORTS: Array<[RegExp, number]> = [
  [/REDIS|CACHE|QUEUE|BULL/, 6379],
  [/SMTP|MAIL/, 1025],
  [/MONGO/, 27017],
  [/MYSQL|MARIA/, 3306],
  [/POSTGRES|^PG/, 5432],
];
const DATABASE = /(^|_)(DB|DATABASE|POSTGRES(QL)?|PG|MYSQL|MARIADB|TYPEORM|DIRECT)(_|$)|^PG[A-Z]+$/;

function portFor(name: string, { database }: Surroundings): number {
  const known = PORTS.find(([pattern]) => pattern.test(name))?.[1];
  return known ?? (DATABASE.test(name) ? { postgres: 5432, mysql: 3306, mongodb: 27017 }[database] : 3000);
}

/** A name under .test belongs to nobody. A client of a server that the testbed stands in for gets the usual address. */
function urlFor(name: string, around: Surroundings): string {
  const address = `localhost:${portFor(name, around)}`;
  if (/REDIS|CACHE/.test(name)) return `redis://${address}`;
  if (name.includes('MONGO') || (around.database === 'mongodb' && DATABASE.test(name)))
    return `mongodb://${address}/test`;
  if (name.includes('SMTP')) return `smtp://${address}`;
  if (/AMQP|RABBIT|RMQ/.test(name)) return 'amqp://broker.test';
  if (!DATABASE.test(name)) return 'https://example.test';
  return `${around.database === 'mysql' ? 'mysql' : 'postgresql'}://test:test@${address}/test`;
}

/** Each variable gets its own, as an app may refuse two secrets that are the same. */
const hexFor = (name: string): string => createHash('sha256').update(name).digest('hex');

/** 32 characters, which makes a key for AES-256, and of all the kinds that a password has to have. */
const secretFor = (name: string): string => `For-tests-only-0-${hexFor(name).slice(0, 15)}`;

/** For a cipher, which takes one length only. An app that decodes hex anywhere most likely keeps its keys so. */
const bytes = (count: number, name: string, { code }: Surroundings): string =>
  /Buffer\.from\([^;]*?['"]hex['"]/.test(code)
    ? hexFor(name).slice(0, count * 2)
    : secretFor(name).slice(0, count);

const serviceAccount = (name: string, around: Surroundings): string => {
  const account = JSON.stringify({
    type: 'service_account',
    project_id: 'test',
    client_email: 'test@example.test',
    private_key: keyFor('PRIVATE_KEY', around),
  });
  return /BASE64|B64/.test(name) ? Buffer.from(account).toString('base64') : account;
};

type Shape = [name: RegExp, rule: RegExp | undefined, value: (name: string, around: Surroundings) => string];

/** The first whose pattern matches the rule decides, and else the first that matches the name. */
const SHAPES: Shape[] = [
  [
    /(^|_)(ENABLED?|DISABLED?|USE|IS|SSL|TLS|SECURE|DEBUG|LOGGING|HTTP_?ONLY|SYNC|SYNCHRONIZE)(_|$)/,
    /\bbool(ean)?\(|Boolean\b|: boolean/,
    () => 'false',
  ],
  [/PORT$/, /\.?\bport\(|IsPort/, (name, around) => String(portFor(name, around))],
  [
    /(CLICKHOUSE|ELASTIC\w*|OPENSEARCH|MEILI\w*|OLLAMA|POSTHOG)_HOST$/,
    undefined,
    () => 'https://example.test',
  ],
  [/(URL|URI|ENDPOINT|ORIGINS?|CONNECTION_STRING|ISSUER|CALLBACK)S?$/, /\b(uri|url)\(|IsUrl|new URL/, urlFor],
  [/(EMAIL|_FROM|FROM_ADDRESS|SENDER)$/, /\bemail\(|IsEmail/, () => 'test@example.test'],
  [/UUID/, /\b(uuid|guid)\(|IsUUID/, () => '00000000-0000-4000-8000-000000000000'],
  [/SERVICE_ACCOUNT(_KEY)?(_JSON)?(_BASE64|_B64)?$/, undefined, serviceAccount],
  [/CLERK_PUBLISHABLE_KEY$/, undefined, () => `pk_test_${btoa('clerk.example.test$')}`],
  [/VAPID.*KEY|(PUBLIC|PRIVATE)_VAPID/, undefined, vapidKeyFor],
  [/USER_?POOL_ID$/, undefined, () => 'us-east-1_test'],
  [/JSON$/, /\bjson\(|IsJSON|JSON\.parse/, () => '{}'],
  [/HEX/, /\bhex\(|IsHexadecimal|\[(0-9a-f|a-f0-9|\\da-f)/i, hexFor],
  [/^(?!.*(STRIPE|PAYSTACK|IMAGEKIT)).*(PRIVATE|PUBLIC)_KEY(_PEM|_BASE64|_B64)?$/, undefined, keyFor],
  [/BASE64/, /\bbase64\(|IsBase64/, (name) => Buffer.from(secretFor(name)).toString('base64')],
  [
    /HOST(NAME)?$/,
    /\bhost(name)?\(/,
    (name, around) => (portFor(name, around) === 3000 ? 'example.test' : 'localhost'),
  ],
  [/_IP(_ADDRESS)?$/, /\bip(v4)?\(|IsIP\b/, () => '127.0.0.1'],
  [/DOMAIN$/, undefined, () => 'example.test'],
  [/(ROUNDS|SALT_FACTOR)$/, undefined, () => '4'],
  [/(REDIS|CACHE)_(DB|DATABASE)$/, undefined, () => '0'],
  [/(TTL|TIMEOUT|LIMIT|SIZE|MAX|_MS|_SEC|SECONDS|MINUTES|HOURS|DAYS|INTERVAL)(_|$)/, undefined, () => '3600'],
  [/EXPIR|LIFETIME/, undefined, () => '1h'],
  [/REGION$/, undefined, () => 'us-east-1'],
  [/LOG(GER)?_LEVEL$/, undefined, () => 'error'],
  [/(DB|DATABASE|TYPEORM)_(TYPE|DIALECT|DRIVER|CONNECTION)$/, undefined, (_, { database }) => database],
  [/(DB|DATABASE)_SCHEMA$/, undefined, () => 'public'],
  [/TWILIO.*SID$/, undefined, () => `AC${'0'.repeat(32)}`],
  [/SENDGRID.*KEY$/, undefined, (name) => `SG.${secretFor(name)}`],
  [/(^|_)IV$/, undefined, (name, around) => bytes(16, name, around)],
  [/^(?=.*(KEY|SECRET)).*(CRYPT|CIPHER|AES|MASTER)/, undefined, (name, around) => bytes(32, name, around)],
  [/(SECRET|KEY|TOKEN|PASSWORD|PASS|PWD|SALT|PEPPER)(_|$)/, undefined, secretFor],
  [/(USER(NAME)?|NAME|_ID|DATABASE|_DB|BUCKET|AUDIENCE)$/, undefined, () => 'test'],
];

/**
 * A harmless value of the shape that the rule, or else the example's placeholder or the name, calls for.
 * Undefined where none of them shows one.
 */
export function valueFor(
  name: string,
  ownRule: string,
  around: Surroundings,
  placeholder = '',
): string | undefined {
  const choices = choicesOf(ownRule, around);
  if (choices.length > 0) return choices.find(isQuiet) ?? choices[0];
  const shapeOf = (rule: string): Shape | undefined => SHAPES.find(([, pattern]) => pattern?.test(rule));
  const hint = ruleIn(placeholder);
  const shape = shapeOf(ownRule) ?? shapeOf(hint) ?? SHAPES.find(([pattern]) => pattern.test(name));
  const value = shape?.[2](name, around);
  if (isNumber(ownRule)) {
    const usual = /^\d+$/.test(value ?? '') ? Number(value) : 60;
    return String(Math.min(mostOf(ownRule), Math.max(leastOf(ownRule), usual)));
  }
  const pattern = patternIn(ownRule);
  if (pattern && !pattern.test(value ?? '')) return matchingText(pattern.source)(1);
  const rule = leastOf(ownRule) > 1 ? ownRule : `${hint}${ownRule}`;
  const prefix = /startsWith\(\s*['"](.*?)['"]/.exec(rule)?.[1] ?? vendorPrefixOf(placeholder);
  if (value === undefined && !prefix && !leastOf(rule)) return undefined;
  const whole = value?.startsWith(prefix) ? value : prefix + (value ?? 'test');
  return whole.padEnd(leastOf(rule), '0').slice(0, mostOf(rule));
}
