// The socket interceptor of nock 15 and msw 3. Checked against @mswjs/interceptors 0.45.
// It answers for every new socket, and opens a second one if the connection is to be real.

const CONTEXT = '__MSW_INTERNAL_CONNECTION_CONTEXT';

export const isInterceptorLoaded = (globals: object[]): boolean =>
  globals.some((global) => CONTEXT in global);

/** Opens one connection that it leaves alone. */
export function pastInterceptor<T>(globals: object[], open: () => T): T {
  const contexts = new Set(globals.flatMap((global: any) => global[CONTEXT] ?? []));
  return [...contexts].reduce<() => T>((inner, context) => () => context.run(inner), open)();
}

/** Whether this `connect` is its patch. */
export const isInterceptor = (connect: unknown): boolean => String(connect).includes(CONTEXT);

/** Whether these are the arguments by which it only pretends to connect. */
export const isPretended = ([options]: any[]): boolean => options?.lookup?.name === 'mockLookup';
