// What Node's http and fetch publish about their requests. Checked against Node 20 to 24.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';

interface OutgoingRequest {
  method: string;
  url: string;
  header(name: string): unknown;
}

/** Gets the status, or the error, or neither if the request was given up. */
export type Ended = (outcome: { status?: number; error?: unknown }) => void;

/** Calls back when a request starts, in the context of its caller. Returns the undo. */
export function watchOutgoingRequests(started: (request: OutgoingRequest) => Ended | undefined): () => void {
  const running = new WeakMap<object, { ended: Ended | undefined; status?: number }>();
  const end = (request: object, error?: unknown): void => {
    const found = running.get(request);
    running.delete(request);
    found?.ended?.({ status: found.status, error });
  };
  const note = (request: object, status: number): unknown =>
    Object.assign(running.get(request) ?? {}, { status });
  const listeners: Record<string, (message: any) => unknown> = {
    'undici:request:create': ({ request }) =>
      running.set(request, {
        ended: started({ method: request.method, url: `${request.origin}${request.path}`, header() {} }),
      }),
    'undici:request:headers': ({ request, response }) => note(request, response.statusCode),
    'undici:request:trailers': ({ request }) => end(request),
    'undici:request:error': ({ request, error }) => end(request, error),
    'http.client.request.start'({ request }) {
      const url = `${request.protocol}//${request.getHeader('host') ?? request.host}${request.path}`;
      const ended = started({ method: request.method, url, header: (name) => request.getHeader(name) });
      if (!ended) return;
      running.set(request, { ended });
      request.once('close', () =>
        end(request, running.get(request)?.status ? undefined : (request.socket?.errored ?? 'no response')),
      );
    },
    'http.client.response.finish'({ request, response }) {
      if (!running.has(request)) return;
      note(request, response.statusCode);
      // A body that nobody reads never ends.
      void Promise.resolve().then(() =>
        response.readableFlowing ? response.once('end', () => end(request)) : end(request),
      );
    },
  };
  for (const [name, listener] of Object.entries(listeners)) subscribe(name, listener);
  return () => Object.entries(listeners).forEach(([name, listener]) => unsubscribe(name, listener));
}
