import { existsSync } from 'node:fs';
import { sep } from 'node:path';
import { isUserFile } from '../node/call-sites.js';
import { isError } from '../core/errors.js';
import { show } from '../records/partial-match.js';
import { safeLine, safeLines } from '../records/redact.js';
import { frameOf } from '../node/trace.js';

const FRAMES = 6;

/** The frames of a stack that are in the app, or the first ones if it has none. */
export function stackLines(stack: string | undefined): string[] {
  const frames = (stack ?? '').split('\n').filter((line) => /^\s+at /.test(line));
  // A package's source map may name files that are outside node_modules, and are not there.
  const own = frames.filter((frame) => {
    const { file } = frameOf(frame);
    return existsSync(file) && isUserFile(file);
  });
  return (own.length > 0 ? own.slice(0, FRAMES) : frames.slice(0, 2)).map((frame) =>
    safeLine(
      frame
        .trim()
        .replace('file://', '')
        .replace(process.cwd() + sep, ''),
    ),
  );
}

/** An exception, its stack and its causes. */
export function exceptionLines(exception: unknown, depth = 0): string[] {
  if (!isError(exception)) return [safeLine(`thrown: ${show(exception)}`, 400)];
  const [head, ...more] = safeLines(
    `${depth > 0 ? 'caused by ' : ''}${exception.name}: ${exception.message}`,
    400,
  );
  const cause = exception.cause !== undefined && depth < 2 ? exceptionLines(exception.cause, depth + 1) : [];
  return [head!, ...[...more, ...stackLines(exception.stack)].map((line) => `  ${line}`), ...cause];
}
