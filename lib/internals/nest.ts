// Nest's private parts: the container. Checked against Nest 10.4, 11.2 and 12.7.
import { types } from 'node:util';
import {
  Logger,
  Scope,
  type INestApplication,
  type INestApplicationContext,
  type LoggerService,
  type Type,
} from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { InstanceLoader } from '@nestjs/core/injector/instance-loader.js';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import type { Module } from '@nestjs/core/injector/module.js';
import type { TestingModuleBuilder } from '@nestjs/testing';
import { patch } from '../node/patch.js';

export type Binding = InstanceWrapper;
export type NestModule = Module;

/** What stands in for a provider. */
export type Replacement =
  { useValue: unknown } | { useClass: Type } | { useFactory: (...args: any[]) => unknown; inject: any[] };

export function containerOf(owner: INestApplicationContext | TestingModuleBuilder): object {
  return (owner as any).container;
}

export function modulesOf(owner: INestApplicationContext | TestingModuleBuilder): NestModule[] {
  return [...(containerOf(owner) as any).getModules().values()];
}

/** The providers of a module, and the guards, pipes, interceptors and filters bound in it by class. */
export function bindingsOf(module: NestModule): Binding[] {
  return [...module.providers.values(), ...module.injectables.values()];
}

/** The one instance of a binding. A scoped or not yet created provider has none. */
export function instanceOf(binding: Binding): unknown {
  const host = binding.getInstanceByContextId(STATIC_CONTEXT);
  return host?.isResolved && !binding.isTransient && binding.isDependencyTreeStatic()
    ? host.instance
    : undefined;
}

const originals = new WeakMap<object, unknown>();

/** Nest's `instrument` option, which @nestjs/observe uses, puts a proxy in the place of each instance. */
export function seeingThroughInstruments<T extends object | undefined>(options: T): T {
  const instrument = (options as any)?.instrument;
  if (typeof instrument?.instanceDecorator !== 'function') return options;
  const instanceDecorator = (instance: unknown): unknown => {
    const decorated = instrument.instanceDecorator(instance);
    if (types.isProxy(decorated) && decorated !== instance) originals.set(decorated, undecorated(instance));
    return decorated;
  };
  return { ...options, instrument: { ...instrument, instanceDecorator } };
}

export const undecorated = (instance: unknown): unknown => originals.get(instance as object) ?? instance;

/** Every provider and controller object that exists, once each. Proxies are left out: a look at one may throw. */
export function instancesOf(owner: INestApplicationContext | TestingModuleBuilder): object[] {
  const instances = modulesOf(owner)
    .flatMap((module) => [...bindingsOf(module), ...module.controllers.values()])
    .map((binding) => undecorated(instanceOf(binding)));
  return [...new Set(instances)].filter(
    (item): item is object => typeof item === 'object' && item !== null && !types.isProxy(item),
  );
}

/** Instances of a class from a package that the library does not import, or of its subclasses. */
export function instancesNamed<T>(context: INestApplicationContext, className: string): T[] {
  return instancesOf(context).filter((instance) => {
    for (let proto = Object.getPrototypeOf(instance); proto; proto = Object.getPrototypeOf(proto)) {
      if (proto.constructor?.name === className) return true;
    }
    return false;
  }) as T[];
}

/** The class that a binding constructs. Values and factories have none. */
export function classOf(binding: Binding): Type | undefined {
  return binding.metatype && !binding.inject ? (binding.metatype as Type) : undefined;
}

/** The names of the classes that the app's own modules list as providers and controllers. */
export function providerNamesOf(app: INestApplicationContext): string[] {
  const bindings = modulesOf(app).flatMap((module) => [
    ...bindingsOf(module),
    ...module.controllers.values(),
  ]);
  return bindings.flatMap((binding) => classOf(binding)?.name || []);
}

/** Every provider's value, proxies too. */
export function valuesOf(app: INestApplicationContext): unknown[] {
  return modulesOf(app)
    .flatMap(bindingsOf)
    .map((binding) => undecorated(instanceOf(binding)));
}

/** The same with their names, without the providers by which Nest hands out its own container. */
export function valuesByName(app: INestApplicationContext): Array<[string, unknown]> {
  return modulesOf(app)
    .filter(({ metatype }) => metatype?.name !== 'InternalCoreModule')
    .flatMap((module) => [...bindingsOf(module), ...module.controllers.values()])
    .filter(({ name }) => !/^(ModuleRef|ApplicationConfig)$/.test(String(name)))
    .map((binding) => [String(binding.name), undecorated(instanceOf(binding))]);
}

/** Calls back when all modules are known and no provider exists yet. */
export function afterScan(builder: TestingModuleBuilder, callback: () => void): void {
  patch(builder as any, 'applyOverloadsMap', (original) => () => {
    original.call(builder);
    callback();
  });
}

/** After one provider has failed, Nest makes the others, and logs each module. This lets it do so only until then. */
export function muteLoaderAfter(hasFailed: () => boolean): () => void {
  return patch(
    InstanceLoader.prototype as any,
    'createPrototypes',
    (create) =>
      function (this: any, ...args: unknown[]) {
        const { logger } = this;
        this.logger = { log: (...line: unknown[]) => hasFailed() || logger.log(...line) };
        return create.apply(this, args);
      },
  );
}

/** `NestFactory` has the adapter in place before providers are created; a `TestingModule` does not. */
export function presetAdapter(builder: TestingModuleBuilder, adapter: unknown): void {
  (containerOf(builder) as any).setHttpAdapter(adapter);
}

export function rebind(binding: Binding, replacement: Replacement): void {
  const { scope, durable } = binding;
  // Nest registers a scoped APP_* enhancer apart from the static ones, so it has to stay scoped.
  if ('useValue' in replacement && scope && String(binding.token).startsWith('APP_')) {
    return rebind(binding, { useFactory: () => replacement.useValue, inject: [] });
  }
  binding.mergeWith({ provide: binding.token, ...replacement } as any);
  Object.assign(binding, { isAlias: false, async: false });
  if ('useValue' in replacement) return;
  // Before Nest 12, a binding that was a value stays resolved, and the replacement is never built.
  binding.setInstanceByContextId(STATIC_CONTEXT, { instance: null, isResolved: false });
  if (!binding.scope) Object.assign(binding, { scope: scope ?? Scope.DEFAULT, durable });
}

/** Whether a decorated class has constructor parameters that Nest knows nothing about. */
export function lacksParameterTypes(type: Type): boolean {
  const decorated = ['__injectable__', '__controller__'].some((mark) => Reflect.hasMetadata(mark, type));
  const declared = (Reflect.getMetadata('self:paramtypes', type) ?? []).length;
  return decorated && type.length > declared && !Reflect.hasMetadata('design:paramtypes', type);
}

/** Whether a class is a controller or a GraphQL resolver. */
export const servesRequests = (type: Type): boolean =>
  Reflect.hasMetadata('__controller__', type) ||
  Reflect.getMetadataKeys(type).some((key) => String(key).startsWith('graphql:resolver'));

export const hasTypedHandlers = (type: Type): boolean =>
  servesRequests(type) &&
  Object.getOwnPropertyNames(type.prototype).some((name) =>
    Reflect.hasMetadata('design:paramtypes', type.prototype, name),
  );

export function applicationConfigOf(app: INestApplication): any {
  return (app as any).config;
}

/** The logger that `useLogger` or the `logger` option set for the process. */
export function installedLogger(): LoggerService | undefined {
  return (Logger as any).staticInstanceRef;
}

/** Returns the function that puts the process's logger back as it is now. */
export function keepLogger(): () => void {
  const { staticInstanceRef, logLevels } = Logger as any;
  return () => Object.assign(Logger, { staticInstanceRef, logLevels });
}

export function hasGlobalDecorator(module: Type): boolean {
  return !!Reflect.getMetadata('__module:global__', module);
}

/** If a class of the app injects `LazyModuleLoader`, shows what that loads before it is instantiated, and is true. */
export function watchLazyModules(
  app: INestApplicationContext,
  found: (modules: NestModule[]) => void,
): boolean {
  const injected = (binding: Binding): unknown[] =>
    binding.inject ?? [
      ...(Reflect.getMetadata('design:paramtypes', binding.metatype ?? Object) ?? []),
      ...(Reflect.getMetadata('self:paramtypes', binding.metatype ?? Object) ?? []).map(
        ({ param }: any) => param,
      ),
    ];
  const bindings = modulesOf(app).flatMap((module) => [
    ...bindingsOf(module),
    ...module.controllers.values(),
  ]);
  if (!bindings.flatMap(injected).includes(LazyModuleLoader)) return false;
  const { instanceLoader } = app.get(LazyModuleLoader) as any;
  patch(instanceLoader, 'createInstancesOfDependencies', (create) => (modules: Map<string, NestModule>) => {
    found([...modules.values()]);
    return create.call(instanceLoader, modules);
  });
  return true;
}

/** The server of a microservice's transport. Nest 10 has it under another name. */
export const transportServerOf = (
  microservice: any,
): { listen(done?: (...outcome: unknown[]) => void, ...more: unknown[]): unknown } =>
  microservice.serverInstance ?? microservice.server;
