import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import dotenv from 'dotenv';
import { readText } from '../project/read-text.js';

/** The variables of a dotenv file, or none when there is no such file. */
export function readEnvFile(path: string): Record<string, string> {
  return existsSync(path) ? dotenv.parse(readText(path)) : {};
}

function dotEnvValues(): Record<string, string> {
  try {
    return readEnvFile(resolve('.env'));
  } catch {
    return {}; // The file is the app's to refuse.
  }
}

/** Reads `.env.test`. The result picks those of its values that a process's own variables do not override. */
export function testFileValues(): (own: Record<string, string | undefined>) => Record<string, string> {
  const values = Object.entries(readEnvFile(resolve('.env.test')));
  const development = dotEnvValues();
  // An early import of the app may have copied .env into the process. That is not the process's own.
  return (own) =>
    Object.fromEntries(values.filter(([key]) => own[key] === undefined || own[key] === development[key]));
}

/** A variable as an app that loads `.env` would see it. */
export function variableOf(name: string): string | undefined {
  return process.env[name] ?? dotEnvValues()[name];
}
