import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { readEnvFile } from '../../app/env-file.js';
import type { Project } from '../project.js';
import { exampleOf } from './example.js';
import { isExampleUrl } from './placeholders.js';
import { usableValues } from './usable-values.js';
import { UNSEEN, usesIn } from './uses.js';
import { choicesOf, valueFor, type Surroundings } from './values.js';

export interface Draft {
  /** Empty for an app that needs no variable. */
  content: string;
  /** What NODE_ENV has to be, if the app's check refuses 'test'. */
  nodeEnv: string | undefined;
  /** What is left to the user. */
  steps: string[];
}

/** The runner or the machine sets these. */
const NOT_OURS =
  /^(NODE_ENV|NODE_OPTIONS|NODE_PATH|CI|TZ|HOME|PATH|PWD|HOSTNAME|TESTBED_\w+|COMPOSE_\w+|JEST_\w+|VITEST\w*)$/;
/** A value in one of these turns on something that a test does not want. */
const SWITCH = /DSN$|PROXY|^OTEL_|(^|_)(CA|CERT)(_|$)|(DB|DATABASE|SSL|TLS)_KEY$|SOCKET|(_PATH|_FILE|_DIR)$/;
/** An app is rarely tried without these, as a copy of its example has them, if only as placeholders. */
const CREDENTIAL = /(SECRET|KEY|TOKEN|PASSWORD|PASS|SALT|_S?ID|USER(NAME)?)$/;

function lineFor(name: string, value: string): string {
  if (/^[^\s#'"`\\]*$/.test(value)) return `${name}=${value}`;
  // Only double quotes turn \n into a line break, and there is no escape for a quote.
  const quotes = value.includes('\n') ? ['"', "'", '`'] : ["'", '`', '"'];
  const quote = quotes.find((each) => !value.includes(each)) ?? '';
  return `${name}=${quote}${quote === '"' ? value.replaceAll('\n', '\\n') : value}${quote}`;
}

/** An optional URL that leads nowhere, or a name such as `OIDC_PROVIDERS=MY` beside an `OIDC_MY_ISSUER` that does. */
function turnsOnAnExample(name: string, shown: Record<string, string>, isOptional: boolean): boolean {
  const value = shown[name] ?? '';
  const isOfGroup = ([other, url]: [string, string]): boolean =>
    other.includes(`_${value}_`) && isExampleUrl(url);
  return (isOptional && isExampleUrl(value)) || Object.entries(shown).some(isOfGroup);
}

/** Of .env only the names are used. */
function namesInDotEnv(root: string): string[] {
  try {
    return Object.keys(readEnvFile(join(root, '.env')));
  } catch {
    return [];
  }
}

export function draftEnvFile({ root, folder, sources, clients, has }: Project): Draft {
  const texts = sources.map(({ text }) => text);
  const around: Surroundings = {
    code: texts.join('\n'),
    database: clients.postgres
      ? 'postgres'
      : clients.mysql
        ? 'mysql'
        : ['mongoose', 'mongodb'].some(has)
          ? 'mongodb'
          : 'postgres',
  };
  const [example, uses, inDotEnv] = [exampleOf(root, folder), usesIn(texts), namesInDotEnv(root)];
  const shown = example?.values ?? {};
  // getOrThrow('sentry.dsn') takes the blank that a copy of the example has, and not a missing value.
  const demanded = Array.from(
    around.code.matchAll(/getOrThrow(?:<[^()]*>)?\(\s*['"](\w+\.[\w.]+)/g),
    ([, key]) => key!.replace(/[._]/g, '').toUpperCase(),
  );
  const usable = usableValues(shown, (name) => uses.get(name)?.rule ?? '', around);
  const [copied, madeUp, unknown] = [new Map<string, string>(), new Map<string, string>(), [] as string[]];
  for (const name of new Set([...Object.keys(shown), ...uses.keys()])) {
    if (NOT_OURS.test(name)) continue;
    const { isRequired, takesBlank, isOptional, rule } = uses.get(name) ?? UNSEEN;
    if (!isRequired && turnsOnAnExample(name, shown, isOptional)) continue;
    const given = usable.get(name);
    const isSwitch = SWITCH.test(name);
    if (given && (given === shown[name] || !isSwitch || isRequired)) {
      copied.set(name, given);
      continue;
    }
    // What an example does not show, its author could do without.
    const isNeeded = isOptional ? !!shown[name] && CREDENTIAL.test(name) : !example || name in shown;
    const isWanted = isNeeded && !isSwitch;
    if (!isRequired && !isWanted) {
      if (name in shown && demanded.some((key) => name.replaceAll('_', '').endsWith(key)))
        copied.set(name, '');
      continue;
    }
    const value = valueFor(name, rule, around, shown[name]);
    if (value !== undefined) madeUp.set(name, value);
    else if (takesBlank && shown[name] === '') copied.set(name, '');
    else if (!inDotEnv.includes(name) && (isRequired || name in shown)) unknown.push(name);
  }
  for (const name of unknown) madeUp.set(name, 'test');
  const section = (title: string, values: Map<string, string>): string[] =>
    values.size > 0
      ? [`# ${title}\n${Array.from(values, ([name, value]) => `${lineFor(name, value)}\n`).join('')}`]
      : [];
  const sections = [
    ...section(`From ${basename(example?.path ?? '')}.`, copied),
    ...section('Made up for tests. None of these is a secret.', madeUp),
  ];
  const modes = choicesOf(uses.get('NODE_ENV')?.rule ?? '', around);
  const file = join(root, '.env.test');
  const kept = existsSync(file) ? readEnvFile(file) : undefined;
  const lacking = [...copied.keys(), ...madeUp.keys()].filter(
    (name) => kept && uses.get(name)?.isRequired && !kept[name] && !inDotEnv.includes(name),
  );
  return {
    content: sections.join('\n'),
    nodeEnv: modes.includes('test') ? undefined : (modes.find((mode) => /dev|local/.test(mode)) ?? modes[0]),
    steps: [
      ...(lacking.length > 0
        ? [`set these in .env.test, as the app requires them: ${lacking.join(', ')}`]
        : []),
      ...(!kept && unknown.length > 0
        ? [`check these in .env.test, whose shape init could not tell: ${unknown.join(', ')}`]
        : []),
    ],
  };
}
