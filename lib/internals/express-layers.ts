// The private parts of Express's router. Checked against Express 4 and 5.
import type { IncomingMessage } from 'node:http';

/** Calls `step` before each middleware and route that a request reaches: the router sets `params` anew for each. */
export function beforeEachLayer(request: IncomingMessage, step: () => void): void {
  let params: unknown;
  Object.defineProperty(request, 'params', {
    configurable: true,
    enumerable: true,
    get: () => params,
    set(value: unknown) {
      params = value;
      step();
    },
  });
}
