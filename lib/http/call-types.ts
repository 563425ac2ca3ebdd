import type { StreamableFile, Type } from '@nestjs/common';
import type supertest from 'supertest';

type Unsent = ((...args: never[]) => unknown) | symbol | undefined;

/**
 * What a value is after a trip through JSON.
 * @example const placedAt: string = (await t.call(OrdersController, t.customer).findOne(1)).body.placedAt;
 */
export type Json<T> = 0 extends 1 & T
  ? T
  : T extends { toJSON(): infer R }
    ? Json<R>
    : T extends StreamableFile
      ? Buffer
      : T extends readonly unknown[]
        ? { -readonly [K in keyof T]: Json<T[K]> }
        : T extends object
          ? { [K in keyof T as [T[K]] extends [Unsent] ? (0 extends 1 & T[K] ? K : never) : K]: Json<T[K]> }
          : T;

/** Promises and observables, unwrapped. An observable is known by its shape, as Nest knows it. */
type Settled<T> =
  Awaited<T> extends infer V
    ? V extends { subscribe: unknown; forEach(next: (value: infer E) => void, ...rest: never[]): unknown }
      ? E
      : V
    : never;

/** A method that answers through `@Res()` has a body that its type does not tell. */
type BodyOf<R> = [Settled<R>] extends [void] ? supertest.Response['body'] : Json<Settled<R>>;

/**
 * A response whose body has the type that the controller's method returns.
 * @example const { status, body } = await t.call(ProductsController).findOne('tea');
 */
export interface CallResponse<B> extends supertest.Response {
  /**
   * What the controller's method returned, after a trip through JSON.
   * @example expect((await t.call(ProductsController).findOne('tea')).body.priceCents).toBe(450);
   */
  body: B;
}

/**
 * A supertest request that resolves to a typed response.
 * @example await t.call(ProductsController).findAll().set('accept-language', 'fr').expect(200);
 */
export interface CallRequest<B> extends supertest.Test {
  /**
   * Sends the request, which `await` does too.
   * @example const products = await t.call(ProductsController).findAll().then(({ body }) => body);
   */
  then<A = CallResponse<B>, E = never>(
    onfulfilled?: ((response: CallResponse<B>) => A | PromiseLike<A>) | null,
    onrejected?: ((reason: unknown) => E | PromiseLike<E>) | null,
  ): Promise<A | E>;
}

/** Types cannot see decorators, so any argument may be the server's: left out, or `undefined`. */
type Arguments<P extends unknown[]> = P extends []
  ? []
  : number extends P['length']
    ? P
    : P extends [(infer First)?, ...infer Rest]
      ? [First | undefined, ...Arguments<Rest>] | Arguments<Rest>
      : [];

/**
 * A controller's methods, as HTTP requests.
 * @example await t.call(OrdersController, t.customer).place({ sku: 'tea' }).expect(201);
 */
export type Caller<C> = {
  [K in keyof C as C[K] extends (...args: never[]) => unknown ? K : never]: C[K] extends (
    ...args: infer P
  ) => infer R
    ? (...args: Arguments<P>) => CallRequest<BodyOf<R>>
    : never;
};

/**
 * A typed call on its way to becoming a request.
 * @example calls.use((call) => (call.headers['x-handler'] = `${call.controller.name}.${call.method}`));
 */
export interface Call {
  /** The class of the controller. */
  readonly controller: Type;
  /** The name of the controller's method. */
  readonly method: string;
  /** The arguments, in the positions of the method's parameters. */
  readonly args: readonly unknown[];
  /** The path, with its parameters filled in. One that no argument gave is still `:name`. */
  path: string;
  /** The values of the query string, by name. */
  query: Record<string, unknown>;
  /** The headers to send, by name. */
  headers: Record<string, string>;
  /** The body to send. */
  body: unknown;
}

/**
 * The steps that every typed call goes through.
 * @example override configureCalls(calls: Calls) { calls.use((call) => (call.query.currency = 'EUR')); }
 */
export interface Calls {
  /**
   * Adds a step that may change a call. Steps run in the order of adding.
   * @example calls.use((call) => (call.path = call.path.replace(':shop', 'main')));
   */
  use(middleware: (call: Call) => unknown): Calls;
}
