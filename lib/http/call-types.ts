import type { StreamableFile, Type } from '@nestjs/common';
import type supertest from 'supertest';

type Unsent = ((...args: never[]) => unknown) | symbol | undefined;

/** What a value is after a trip through JSON. */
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

/** A response whose body has the type that the controller's method returns. */
export interface CallResponse<B> extends supertest.Response {
  body: B;
}

/** A supertest request that resolves to a typed response. */
export interface CallRequest<B> extends supertest.Test {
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

/** A controller's methods, as HTTP requests. */
export type Caller<C> = {
  [K in keyof C as C[K] extends (...args: never[]) => unknown ? K : never]: C[K] extends (
    ...args: infer P
  ) => infer R
    ? (...args: Arguments<P>) => CallRequest<BodyOf<R>>
    : never;
};

/** A typed call on its way to becoming a request. */
export interface Call {
  readonly controller: Type;
  /** The name of the controller's method. */
  readonly method: string;
  /** In the positions of the method's parameters. */
  readonly args: readonly unknown[];
  /** With the path parameters filled in. One that no argument gave is still `:name`. */
  path: string;
  query: Record<string, unknown>;
  headers: Record<string, string>;
  body: unknown;
}

/** The steps that every typed call goes through. */
export interface Calls {
  /** Adds a step that may change a call. Steps run in the order of adding. */
  use(middleware: (call: Call) => unknown): Calls;
}
