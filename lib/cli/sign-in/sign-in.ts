import { withoutComments } from '../code-text.js';
import type { Project } from '../project.js';
import { tokenCookie } from './cookies.js';
import { hasOwnTokens, type Recipe, type Seen, type SignIn } from './recipe.js';
import { session } from './sessions.js';
import { VENDORS } from './vendors.js';

/** The sign-in for each mechanism that the app's dependencies and its code show. */
export function signInFor(project: Project): SignIn {
  const sources = project.sources.map(({ path, text }) => ({ path, text: withoutComments(text) }));
  const app: Seen = { ...project, sources, code: sources.map(({ text }) => text).join('\n') };
  const applied = (recipes: Recipe[]): Array<Partial<SignIn>> =>
    recipes.flatMap((recipe) => recipe(app) ?? []);
  const vendors = applied(VENDORS);
  const verifiesTokens = hasOwnTokens(app) || vendors.some(({ lines }) => lines);
  const found = [...vendors, ...applied([tokenCookie(verifiesTokens), session])];
  const all = (part: keyof SignIn): string[] => found.flatMap((each) => each[part] ?? []);
  return { imports: all('imports'), lines: all('lines'), notes: all('notes') };
}
