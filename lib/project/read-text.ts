import { readFileSync } from 'node:fs';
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

/** The text of a file that a user has written, without its byte order mark. */
export function readText(path: string): string {
  const text = decode(readFileSync(path));
  if (text !== undefined) return text;
  throw new TestbedError(
    `cannot read ${path}: it is neither UTF-8 nor UTF-16. It may be in a legacy code page such as ` +
      `Windows-1252, which cannot be told from the others. Save it as UTF-8.`,
  );
}
