import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import dotenv from 'dotenv';
import { TestbedError } from '../core/errors.js';

function encodingOf(bytes: Buffer): string {
  // Without a byte order mark, UTF-16 shows in the zero half of the first, ASCII, character.
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le';
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return 'utf-16be';
  return 'utf-8';
}

function decode(bytes: Buffer): string | undefined {
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    return text.includes('\0') ? undefined : text;
  } catch {
    return undefined;
  }
}

/** The variables of a dotenv file, or none when there is no such file. */
export function readEnvFile(path: string): Record<string, string> {
  if (!existsSync(path)) return {};
  const text = decode(readFileSync(path));
  if (text === undefined) {
    throw new TestbedError(
      `cannot read ${path}: it is neither UTF-8 nor UTF-16. It may be in a legacy code page such as ` +
        `Windows-1252, which cannot be told from the others. Save it as UTF-8.`,
    );
  }
  return dotenv.parse(text);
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
