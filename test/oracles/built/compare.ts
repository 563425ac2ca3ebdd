import type { UndoStack } from '../../../lib/core/undo-stack.js';
import { countOr, seed } from '../seeded.js';
import type { App } from './app.js';
import { Likeness } from './likeness.js';
import type { Request } from './relay.js';
import { Series } from './series.js';
import { startBuild, startUnderLibrary } from './sides.js';

export interface Comparison {
  /** Each has the request, and then what the build answered ≠ what came under the library. */
  differences: string[];
  /** The runner's output, if the library has failed the test. */
  failure: string | undefined;
  /** How often the build gave each status. */
  statuses: Record<string, number>;
  /** The plugins that were on. */
  plugins: string[];
}

const shortened = (line: string): string => (line.length > 400 ? `${line.slice(0, 400)}…` : line);

/** Sends one series of requests to the app's build and to the app under the library. The caller unwinds `undo`. */
export async function compareWithBuild(app: App, undo: UndoStack): Promise<Comparison> {
  const startedAt = Date.now();
  const starts = [startBuild(app, undo), startUnderLibrary(app, undo)] as const;
  // One that is still starting would outlive the undo.
  await Promise.allSettled(starts);
  const [build, library] = await Promise.all(starts);
  const routes = library.routes.filter(({ path }) => !app.avoid?.some((part) => path.includes(part)));
  if (routes.length === 0) throw new Error('The app has no route to call.');
  const series = new Series(routes, seed);
  const likeness = new Likeness({ urls: [build.url, library.url], startedAt, random: app.random ?? [] });
  const differences: string[] = [];
  const statuses: Record<string, number> = {};

  async function ask(request: Request) {
    const [built, tested] = await Promise.all([
      build.send(request),
      library.send(likeness.translated(request)),
    ]);
    const lines = likeness.differences(built, tested);
    const title = `${request.method} ${request.path} ${request.body ?? ''}`;
    if (lines.length > 0) differences.push([title, ...lines].map(shortened).join('\n  '));
    statuses[built.status] = (statuses[built.status] ?? 0) + 1;
    series.learn(request, built);
    return built;
  }

  for (const { method, path, body, headers, status } of app.first ?? []) {
    const request = series.signedIn(method, path, body);
    const answer = await ask({ ...request, headers: { ...request.headers, ...headers } });
    if (answer.status !== status)
      throw new Error(`The build answered ${method} ${path} with ${answer.status}: ${answer.body}`);
    series.takeToken(answer);
  }
  for (const route of routes) await ask(series.callOf(route));
  for (let left = countOr(150); left > 0; left--) await ask(series.next());
  const { code, output } = await library.end();
  return { differences, failure: code === 0 ? undefined : output, statuses, plugins: library.plugins };
}
