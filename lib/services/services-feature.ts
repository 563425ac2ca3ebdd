import type { INestApplicationContext, InjectionToken } from '@nestjs/common';
import { servesHttp, type Boot, type Compilation, type Feature } from '../core/feature.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { interceptEnhancers } from '../internals/nest-enhancers.js';
import { afterScan, containerOf, modulesOf, watchLazyModules } from '../internals/nest.js';
import { replaceModules } from './replace-modules.js';
import { ProviderReplacer } from './replace-providers.js';
import { ServiceChanges, type Services } from './services.js';

class AddedProviders {}

/** Applies `configureServices` to each app that is compiled. */
export class ServicesFeature implements Feature {
  readonly #replacers = new WeakMap<object, ProviderReplacer>();

  /** The tokens that have matched something, in any boot. */
  readonly #landed = new Set<unknown>();
  #loadsLazily = false;
  #hasBooted = false;

  constructor(
    private readonly testbed: RunningTestbed,
    private readonly configure: (services: Services) => unknown,
  ) {}

  beforeBoot(boot: Boot): void {
    boot.undo.push(interceptEnhancers());
  }

  async beforeCompile(compilation: Compilation): Promise<void> {
    const { builder, imports } = compilation;
    const changes = new ServiceChanges(builder);
    await this.configure(changes);
    await replaceModules(compilation, changes.modules);
    if (changes.additions.size > 0) {
      const exports = [...changes.additions.keys()].filter(
        (key) => typeof key !== 'object',
      ) as InjectionToken[];
      imports.push({
        module: AddedProviders,
        global: true,
        providers: [...changes.additions.values()],
        exports,
      });
    }
    if (changes.replacements.size === 0) return;
    const replacer = new ProviderReplacer(changes.replacements, this.#landed);
    this.#replacers.set(containerOf(builder), replacer);
    replacer.swapEnhancers(containerOf(builder));
    afterScan(builder, () => replacer.replaceBindings(modulesOf(builder)));
  }

  afterCompile(app: INestApplicationContext): void {
    const replacer = this.#replacerOf(app);
    if (!replacer || !watchLazyModules(app, (modules) => replacer.replaceBindings(modules))) return;
    // A token may be in a module that a test has yet to load.
    if (this.#loadsLazily) return;
    this.#loadsLazily = true;
    this.testbed.undo.push(() => this.#hasBooted && replacer.assertAllLanded({ middlewareKnown: true }));
  }

  async beforeInit(app: INestApplicationContext): Promise<void> {
    const replacer = this.#replacerOf(app);
    await replacer?.replaceInstances(app);
    if (!servesHttp(app)) return;
    replacer?.replaceMiddleware(app);
    // Before the init hooks run with a real provider that the user meant to replace.
    if (!this.#loadsLazily) replacer?.assertAllLanded({ middlewareKnown: false });
  }

  afterBoot(app: INestApplicationContext): void {
    this.#hasBooted = true;
    if (!this.#loadsLazily) this.#replacerOf(app)?.assertAllLanded({ middlewareKnown: true });
  }

  #replacerOf(app: INestApplicationContext): ProviderReplacer | undefined {
    return this.#replacers.get(containerOf(app));
  }
}
