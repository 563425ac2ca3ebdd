import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { readJson } from './read-json.js';

export type Scripts = Record<string, string>;

export const scriptsOf = (root: string): Scripts =>
  readJson<{ scripts: Scripts }>(join(root, 'package.json'))?.scripts ?? {};

const RUNS_SCRIPT =
  /\b(?:npm run(?:-script)?|(?:pnpm|yarn|bun)(?: run)?)(?: -s| --silent)? ([\w:.-]+)(?: --(?= ))?/g;

/** A command with the text of each script of package.json in the place of its call. */
export function expanded(command: string, scripts: Scripts, depth = 0): string {
  return command.replace(RUNS_SCRIPT, (call, name: string) => {
    if (!Object.hasOwn(scripts, name) || depth > 5) return call;
    const steps = [`pre${name}`, `post${name}`, name].flatMap((each) => scripts[each] ?? []);
    return expanded(steps.join(' && '), scripts, depth + 1);
  });
}

const WRAPPERS =
  /^(?:\w+=\S*\s+|(?:npx|pnpm exec|pnpm|yarn|cross-env)\s+|(?:env-cmd|dotenv|dotenvx run)(?:\s+-[efc]\s+[^\s-]\S*)*(?:\s+--)?\s+)*/;
const IN_NODE =
  /^(node|ts-node(-esm)?|tsx|knex|kysely|sequelize(-cli)?|node-pg-migrate|typeorm(-ts-node-\w+)?|mikro-orm|drizzle-kit)(\s|$)/;

/** Whether every program of a command is one that connects from Node, and so can be sent to the test database. */
export function runsOnlyNode(command: string, scripts: Scripts): boolean {
  const whole = expanded(command, scripts);
  return (
    !/[;|`]|\$\(/.test(whole) &&
    whole.split('&&').every((step) => IN_NODE.test(step.trim().replace(WRAPPERS, '')))
  );
}

/** The files of the project that a command names. */
export function filesNamedIn(command: string, root: string): string[] {
  return expanded(command, scriptsOf(root))
    .split(/[\s='"]+/)
    .filter((word) => /\.[cm]?[jt]s$/.test(word) && !word.includes('node_modules'))
    .map((word) => resolve(root, word))
    .filter(existsSync);
}
