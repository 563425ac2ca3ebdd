import { posix } from 'node:path';
import type { Source } from '../files.js';
import type { Project } from '../project.js';

/** What `init` writes and says so that `t.as()` signs in. */
export interface SignIn {
  imports: string[];
  /** The body of `configureAuth`. */
  lines: string[];
  /** What `init` could not tell. */
  notes: string[];
}

/** The project, with the comments taken out of its sources. */
export interface Seen extends Project {
  /** All of those sources. */
  code: string;
}

/** The sign-in for one mechanism, if the app has it. */
export type Recipe = (app: Seen) => Partial<SignIn> | undefined;

/** Whether a file decides who sends a request. */
export const checksRequests = (text: string): boolean =>
  /\b(canActivate|PassportStrategy|NestMiddleware|jwtFromRequest)\b/.test(text);

/** The guards and strategies, and the files that they import, where an extractor may be. */
export function nearGuards({ sources }: Seen): Source[] {
  const guards = sources.filter(({ text }) => checksRequests(text));
  const isImported = ({ path }: Source): boolean => {
    const name = posix.basename(path, '.ts');
    return guards.some(({ text }) =>
      [`/${name}'`, `/${name}"`, `/${name}.js`].some((end) => text.includes(end)),
    );
  };
  return [...new Set([...guards, ...sources.filter(isImported)])];
}

/** Whether the app takes test tokens with no set-up. */
export const hasOwnTokens = ({ has }: Seen): boolean => ['@nestjs/jwt', 'passport-jwt'].some(has);
