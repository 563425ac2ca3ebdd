import type { Route } from './routes.js';

const segmentsOf = (path: string): string[] => path.split('/').filter(Boolean);

/** Whether a path is a route's pattern without some of its start, such as a global prefix or a version. */
function isEndOf(pattern: string[], path: string[]): boolean {
  const end = pattern.slice(-path.length);
  return (
    path.length > 0 &&
    pattern.length > path.length &&
    end.every((part, at) => part === path[at] || (at > 0 && part.startsWith(':')))
  );
}

/** What to tell about a request that no route has taken. */
export function missedRouteHint(method: string, url: string, routes: Route[]): string | undefined {
  const path = url.split('?')[0]!;
  const meant = routes.find(
    (route) => [method, 'ALL'].includes(route.method) && isEndOf(segmentsOf(route.path), segmentsOf(path)),
  );
  return meant && `no route has taken a request. Did you mean ${method} ${meant.path}, with its prefix?`;
}
