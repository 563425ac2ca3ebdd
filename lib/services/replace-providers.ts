import type {
  INestApplication,
  INestApplicationContext,
  MiddlewareConsumer,
  NestModule,
  Type,
} from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { TestbedError } from '../core/errors.js';
import { didYouMean } from '../records/nearest.js';
import { patch } from '../node/patch.js';
import { enhancerInstancesOf, enhancerSwaps } from '../internals/nest-enhancers.js';
import * as nest from '../internals/nest.js';
import { isMadeAs } from './factories.js';
import { nameOf } from './services.js';

type Middleware = { use(...args: unknown[]): unknown };

/** Puts the replacements of one app everywhere that Nest can hold the original, and notes which landed. */
export class ProviderReplacer {
  readonly #substitutes = new Map<unknown, unknown>();
  readonly #originals = new Map<unknown, unknown>();
  readonly #bindings = new Map<nest.Binding, unknown>();
  /** The names that could have been meant, each with where it is. */
  readonly #known = new Map<string, string>();

  /** `landed` gets the tokens that have matched something. */
  constructor(
    private readonly replacements: Map<unknown, nest.Replacement>,
    private readonly landed: Set<unknown>,
  ) {}

  /** What the container creates: providers, and enhancers that are bound by class. */
  replaceBindings(modules: nest.NestModule[]): void {
    for (const module of modules) {
      for (const binding of nest.bindingsOf(module)) {
        const keys = [binding.token, nest.classOf(binding)].filter(Boolean);
        for (const key of keys) this.#known.set(nameOf(key), module.name);
        const token =
          keys.find((key) => this.replacements.has(key)) ??
          (module.injectables.has(binding.token)
            ? [...this.replacements.keys()].findLast((each) => isMadeAs(binding.token, each))
            : undefined);
        if (token === undefined) continue;
        nest.rebind(binding, this.replacements.get(token)!);
        this.#bindings.set(binding, token);
        this.landed.add(token);
      }
    }
  }

  /** Enhancers that the app made with `new`. */
  async replaceInstances(app: INestApplicationContext): Promise<void> {
    const [substitutes, originals] = [this.#substitutes, this.#originals];
    for (const [binding, token] of this.#bindings) originals.set(nest.instanceOf(binding), token);
    for (const { constructor: type } of enhancerInstancesOf(app).filter((item) => !originals.has(item))) {
      if (!this.#known.has(nameOf(type))) this.#known.set(nameOf(type), 'an instance');
      if (!this.replacements.has(type) || substitutes.has(type)) continue;
      substitutes.set(type, await this.#instantiate(app, type));
      originals.set(substitutes.get(type), type);
      this.landed.add(type);
    }
  }

  /** A hybrid app binds its message handlers before `init()`, and so gets a go-between to the later substitute. */
  swapEnhancers(container: object): void {
    const [substitutes, originals] = [this.#substitutes, this.#originals];
    const goBetween = (item: object): object =>
      new Proxy(item, {
        get(target, key) {
          const member: unknown = Reflect.get(target, key);
          if (typeof member !== 'function' || key === 'constructor') return member;
          return (...args: unknown[]): unknown => {
            const real = (substitutes.get(item.constructor) ?? item) as object;
            return Reflect.apply(Reflect.get(real, key), real, args);
          };
        },
      });
    enhancerSwaps.set(container, {
      substitute: (item) =>
        originals.has(item) || !this.replacements.has(item?.constructor)
          ? item
          : (substitutes.get(item?.constructor) ?? goBetween(item as object)),
      originalOf(filter) {
        const original = originals.get(filter);
        return typeof original === 'function' ? original : undefined;
      },
    });
  }

  /** Middleware, at the `consumer.apply()` that names it, so that its routes and exclusions stay. */
  replaceMiddleware(app: INestApplication): void {
    const substitute = (middleware: unknown, where: string): unknown => {
      this.#known.set(nameOf(middleware), where);
      const replacement = this.replacements.get(middleware);
      if (!replacement) return middleware;
      this.landed.add(middleware);
      if ('useClass' in replacement) return replacement.useClass;
      let double: Promise<unknown> | undefined;
      return async (request: unknown, response: unknown, next: unknown) => {
        const ready = (await (double ??= this.#instantiate(app, middleware))) as
          Middleware | Middleware['use'];
        return typeof ready === 'function'
          ? ready(request, response, next)
          : ready.use(request, response, next);
      };
    };
    for (const { instance, name } of nest.modulesOf(app)) {
      if (typeof instance?.configure !== 'function') continue;
      patch<NestModule, 'configure'>(instance, 'configure', (configure) => (consumer: MiddlewareConsumer) => {
        patch(consumer, 'apply', (apply) => (...list) => {
          return apply.apply(consumer, list.flat().map((item) => substitute(item, name)) as Type[]);
        });
        return configure.call(instance, consumer);
      });
    }
  }

  async #instantiate(app: INestApplicationContext, token: unknown): Promise<unknown> {
    const replacement = this.replacements.get(token)!;
    if ('useValue' in replacement) return replacement.useValue;
    for (const [binding, replaced] of this.#bindings) {
      if (replaced === token && nest.instanceOf(binding)) return nest.instanceOf(binding);
    }
    if ('useFactory' in replacement) {
      return replacement.useFactory(...replacement.inject.map((dependency) => app.get(dependency)));
    }
    // An instance belongs to no module, so the first one that has the class's dependencies creates it.
    let failure: unknown;
    for (const module of nest.modulesOf(app)) {
      try {
        return await module.getProviderByKey<ModuleRef>(ModuleRef).instance.create(replacement.useClass);
      } catch (error) {
        failure ??= error;
      }
    }
    throw failure;
  }

  /** `middlewareKnown` is false before `init()`, where only a middleware can still land. */
  assertAllLanded({ middlewareKnown }: { middlewareKnown: boolean }): void {
    for (const token of this.replacements.keys()) {
      const prototype = (token as Type).prototype as Partial<Middleware> | undefined;
      const mayBeMiddleware =
        typeof token === 'function' && (!/^class\b/.test(String(token)) || !!prototype?.use);
      if (this.landed.has(token) || (mayBeMiddleware && !middlewareKnown)) continue;
      const name = nameOf(token);
      const hint = this.#known.has(name)
        ? `"${name}" in ${this.#known.get(name)} is another token of that name: check the import. `
        : didYouMean(name, this.#known);
      throw new TestbedError(
        `cannot replace "${name}": no module of the app provides it.\n${hint}To add a new provider, use services.add().`,
      );
    }
  }
}
