// Nest's private parts: guards, pipes, interceptors and filters. Checked against Nest 10.4, 11.2 and 12.7.
import type { INestApplicationContext, Type } from '@nestjs/common';
import { BaseExceptionFilterContext } from '@nestjs/core/exceptions/base-exception-filter-context.js';
import { ExceptionsHandler } from '@nestjs/core/exceptions/exceptions-handler.js';
import { ExternalExceptionsHandler } from '@nestjs/core/exceptions/external-exceptions-handler.js';
import { GuardsContextCreator } from '@nestjs/core/guards/guards-context-creator.js';
import { InterceptorsContextCreator } from '@nestjs/core/interceptors/interceptors-context-creator.js';
import { MetadataScanner } from '@nestjs/core/metadata-scanner.js';
import { PipesContextCreator } from '@nestjs/core/pipes/pipes-context-creator.js';
import { optionalPeer } from '../project/optional-peer.js';
import { patch, sharedPatch } from '../node/patch.js';
import { applicationConfigOf, classOf, modulesOf } from './nest.js';

/** How the enhancers of one app differ from what it declares. */
interface EnhancerSwap {
  substitute(enhancer: unknown): unknown;
  /** The filter class that this one replaced. */
  originalOf(filter: object): object | undefined;
}

/** By container. */
export const enhancerSwaps = new WeakMap<object, EnhancerSwap>();

/** Every enhancer passes through one of these four on its way to a handler, however it was bound. */
export const interceptEnhancers = sharedPatch(() => [
  ...[GuardsContextCreator, InterceptorsContextCreator, PipesContextCreator, BaseExceptionFilterContext].map(
    (creator) =>
      patch(
        creator.prototype as any,
        'createConcreteContext',
        (original) =>
          function (this: any, enhancers: unknown[] | undefined, ...rest: unknown[]) {
            const swap = enhancerSwaps.get(this.container);
            return original.call(this, swap ? enhancers?.map(swap.substitute) : enhancers, ...rest);
          },
      ),
  ),
  patch(
    BaseExceptionFilterContext.prototype as any,
    'reflectCatchExceptions',
    (original) =>
      function (this: any, filter: object) {
        // A double without @Catch would catch everything, and so change what the other filters see.
        const replaced = enhancerSwaps.get(this.container)?.originalOf(filter);
        const key = '__filterCatchExceptions__';
        const declares = filter.constructor && Reflect.hasMetadata(key, filter.constructor);
        return replaced && !declares
          ? (Reflect.getMetadata(key, replaced) ?? [])
          : original.call(this, filter);
      },
  ),
]);

const BINDING_KEYS = ['__guards__', '__interceptors__', '__pipes__', '__exceptionFilters__'];

function enhancersDeclaredOn(type: Type): unknown[] {
  const methods = new MetadataScanner().getAllMethodNames(type.prototype);
  const bound = [type, ...methods.map((name) => type.prototype[name])].flatMap((target) =>
    BINDING_KEYS.flatMap((key) => Reflect.getMetadata(key, target) ?? []),
  );
  const parameters = methods.flatMap((name) =>
    Object.values<any>(Reflect.getMetadata('__routeArguments__', type, name) ?? {}),
  );
  return [...bound, ...parameters.flatMap((parameter) => parameter.pipes ?? [])];
}

/** The enhancers that the app holds as objects: the global ones, and those given to a decorator. */
export function enhancerInstancesOf(app: INestApplicationContext): object[] {
  const configs = [app, ...((app as any).getMicroservices?.() ?? [])].map(
    (part: any) => applicationConfigOf(part) ?? part.applicationConfig,
  );
  const globals = configs.flatMap((config) => [
    ...config.getGlobalGuards(),
    ...config.getGlobalInterceptors(),
    ...config.getGlobalPipes(),
    ...config.getGlobalFilters(),
  ]);
  const declared = modulesOf(app)
    .flatMap((module) => [...module.controllers.values(), ...module.providers.values()])
    .map(classOf)
    .flatMap((type) => (type?.prototype ? enhancersDeclaredOn(type) : []));
  return [...globals, ...declared].filter((item) => typeof item === 'object' && item !== null);
}

/** Reports each exception of a handler, guard or middleware before any filter sees it. */
export const watchExceptions = sharedPatch((report: (exception: unknown, request: unknown) => void) =>
  [ExceptionsHandler, ExternalExceptionsHandler].map((handler) =>
    patch(
      handler.prototype as any,
      'next',
      (original) =>
        function (this: unknown, exception: unknown, host: any) {
          report(exception, host.getArgByIndex(0));
          return original.call(this, exception, host);
        },
    ),
  ),
);

const watchRpcHandler = sharedPatch(
  ({ handler, report }: { handler: any; report(exception: unknown): void }) => [
    patch(
      handler.prototype,
      'handle',
      (original) =>
        function (this: unknown, exception: unknown, host: unknown) {
          report(exception);
          return original.call(this, exception, host);
        },
    ),
  ],
);

/** The same for the handlers of a microservice. */
export async function watchMessageExceptions(report: (exception: unknown) => void): Promise<() => void> {
  const loaded = await optionalPeer(
    '@nestjs/microservices',
    () => import('@nestjs/microservices/exceptions/rpc-exceptions-handler.js'),
  );
  return loaded ? watchRpcHandler({ handler: loaded.RpcExceptionsHandler, report }) : () => {};
}
