import type { INestApplicationContext } from '@nestjs/common';
import { ContextIdFactory } from '@nestjs/core';
import type { TestScope } from '../core/test-scope.js';
import type { Token } from './services.js';

/** Resolves a provider in the request scope of `request`, or else in the test's own. */
export function resolveScoped<T>(
  app: INestApplicationContext,
  scope: TestScope,
  token: Token<T>,
  request: object | undefined,
): Promise<T> {
  const contextId = scope.once(request ?? ContextIdFactory, () => {
    const id = ContextIdFactory.create();
    app.registerRequestByContextId(request ?? { headers: {} }, id);
    return id;
  });
  return app.resolve(token, contextId, { strict: false });
}
