import type { INestApplicationContext, InjectionToken } from '@nestjs/common';
import { ContextIdFactory, ModuleRef } from '@nestjs/core';
import type { TestScope } from '../core/test-scope.js';
import { bindingsOf, instanceOf, modulesOf } from '../internals/nest.js';
import { nameOf, type Token } from './services.js';

/** Resolves a provider in the request scope of `request`, or else in the test's own. */
export function resolveScoped<T>(
  app: INestApplicationContext,
  scope: TestScope,
  token: Token<T>,
  request: object | undefined,
): Promise<T> {
  const given = request ?? scope.once(resolveScoped, () => ({ headers: {} }));
  const id = scope.once(given, () =>
    request ? ContextIdFactory.getByRequest(request) : ContextIdFactory.create(),
  );
  // As Nest's router does it: a durable provider gets the strategy's payload in place of the request.
  const isDurable = modulesOf(app)
    .flatMap(bindingsOf)
    .some((binding) => binding.token === token && binding.isDependencyTreeDurable());
  app.registerRequestByContextId(
    isDurable && id.getParent ? id.payload : Object.assign(given, id.payload),
    id,
  );
  return app.resolve(token, id, { strict: false });
}

export function getAll<T>(app: INestApplicationContext, token: Token<T>): T[] {
  return [...new Set(app.get<T>(token, { each: true }))];
}

export function getOne<T>(app: INestApplicationContext, scope: TestScope, token: Token<T>): T {
  const instance = app.get<T>(token);
  const copies = modulesOf(app)
    .flatMap(({ providers }) => providers.get(token as InjectionToken) ?? [])
    .map(instanceOf);
  // Each module has its own ModuleRef.
  const count = token === ModuleRef ? 1 : new Set(copies).size;
  if (count > 1)
    scope.hints.add(
      `t.get(${nameOf(token)}) gave one of ${count} copies. t.getAll() gives all, and t.stub() reaches all.`,
    );
  return instance;
}
