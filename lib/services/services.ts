import type { Abstract, DynamicModule, InjectionToken, Provider, Type } from '@nestjs/common';
import type { OverrideByFactoryOptions, TestingModuleBuilder } from '@nestjs/testing';
import { TestbedError } from '../core/errors.js';
import type { Replacement } from '../internals/nest.js';

/**
 * What identifies a provider: a class, a string or a symbol.
 * @example const [payments, currency] = [t.get(Payments), t.get<string>('CURRENCY')];
 */
export type Token<T = unknown> = Type<T> | Abstract<T> | InjectionToken;

/**
 * The ways to say what stands in for a provider.
 * @example services.replace(Mailer).useClass(FakeMailer);
 */
export interface Replace {
  /**
   * Puts this value in the provider's place.
   * @example services.replace(Payments).useValue({ charge: async () => 'payment-1' });
   */
  useValue(value: unknown): Services;
  /**
   * Puts an instance of this class, which Nest makes, in the provider's place.
   * @example services.replace(Mailer).useClass(FakeMailer);
   */
  useClass(type: Type): Services;
  /**
   * Puts what `factory` returns in the provider's place, and calls it with the providers in `inject`.
   * @example services.replace(Mailer).useFactory({ factory: () => new FakeMailer() });
   */
  useFactory(options: OverrideByFactoryOptions): Services;
}

/**
 * Changes the app's providers and modules. Of two changes to one token, the later wins.
 * @example override configureServices(services: Services) { services.replace(Mailer).useClass(FakeMailer); }
 */
export interface Services {
  /**
   * Replaces a provider, guard, pipe, interceptor, filter or middleware, wherever the app has it.
   * @example services.replace(Mailer).useValue(new FakeMailer());
   */
  replace(token: Token): Replace;
  /**
   * Adds a provider that every module can inject.
   * @example services.add({ provide: 'CURRENCY', useValue: 'EUR' });
   */
  add(provider: Provider): Services;
  /**
   * Replaces every import of a module, dynamic ones included.
   * @example services.replaceModule(ReceiptsModule, NoReceiptsModule);
   */
  replaceModule(module: Type | DynamicModule, other: Type | DynamicModule): Services;
  /**
   * Makes a double for each dependency that no module provides.
   * @example services.mockMissing((token) => (token === Mailer ? new FakeMailer() : {}));
   */
  mockMissing(factory: (token: InjectionToken) => unknown): Services;
  /**
   * Nest's own `TestingModuleBuilder`.
   * @example services.builder.overrideProvider(Mailer).useClass(FakeMailer);
   */
  readonly builder: TestingModuleBuilder;
}

export function nameOf(token: unknown): string {
  const named = (token as DynamicModule | undefined)?.module ?? token;
  return typeof named === 'function' ? named.name : String(named);
}

/** Nest awaits what it injects, so a double that answers to every name, `then` too, would hang the boot. */
function injectable(double: unknown): unknown {
  const thenable = typeof (double as PromiseLike<unknown> | undefined)?.then === 'function';
  const invented = thenable && typeof Reflect.get(double as object, 'nestTestbedProbe') === 'function';
  if (!invented) return double;
  return new Proxy(double as object, {
    get: (target, key) => (key === 'then' ? undefined : Reflect.get(target, key)),
  });
}

function required<T>(value: T, call: string): T {
  if (value !== undefined && value !== null) return value;
  throw new TestbedError(
    `services.${call} was given ${value}. Check the import, and look for an import cycle.`,
  );
}

/** Collects what `configureServices` asks for. */
export class ServiceChanges implements Services {
  readonly replacements = new Map<unknown, Replacement>();
  readonly additions = new Map<unknown, Provider>();
  readonly modules = new Map<Type | DynamicModule, Type | DynamicModule>();

  constructor(readonly builder: TestingModuleBuilder) {}

  replace(token: Token): Replace {
    required(token, 'replace()');
    const use = (replacement: Replacement): this => {
      this.replacements.set(token, replacement);
      return this;
    };
    return {
      useValue: (value) => use({ useValue: injectable(value) }),
      useClass: (type) => use({ useClass: required(type, 'replace().useClass()') }),
      useFactory: ({ factory, inject = [] }) => {
        required(factory, 'replace().useFactory({ factory })');
        return use({ useFactory: (...args: unknown[]) => injectable(factory(...args)), inject });
      },
    };
  }

  add(provider: Provider): this {
    const token =
      'provide' in required(provider, 'add()') ? (provider as { provide: unknown }).provide : provider;
    const safe = 'useValue' in provider ? { ...provider, useValue: injectable(provider.useValue) } : provider;
    // An app may have any number of APP_GUARD and its kin.
    this.additions.set(/^APP_(GUARD|PIPE|FILTER|INTERCEPTOR)$/.test(nameOf(token)) ? safe : token, safe);
    return this;
  }

  replaceModule(module: Type | DynamicModule, other: Type | DynamicModule): this {
    this.modules.set(required(module, 'replaceModule()'), required(other, 'replaceModule()'));
    return this;
  }

  mockMissing(factory: (token: InjectionToken) => unknown): this {
    this.builder.useMocker((token) => injectable(factory(token!)));
    return this;
  }
}
