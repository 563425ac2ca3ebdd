import type { INestApplication, INestApplicationContext, InjectionToken } from '@nestjs/common';
import type { Boot, Compilation, Feature } from '../core/host.js';
import { interceptEnhancers } from '../internals/nest-enhancers.js';
import { afterScan, containerOf } from '../internals/nest.js';
import { replaceModules } from './replace-modules.js';
import { ProviderReplacer } from './replace-providers.js';
import { ServiceChanges, type Services } from './services.js';

class AddedProviders {}

/** Applies `configureServices` to each app that is compiled. */
export class ServicesFeature implements Feature {
  readonly #replacers = new WeakMap<object, ProviderReplacer>();

  constructor(private readonly configure: (services: Services) => unknown) {}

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
    const replacer = new ProviderReplacer(changes.replacements);
    this.#replacers.set(containerOf(builder), replacer);
    afterScan(builder, () => replacer.replaceBindings(builder));
  }

  async beforeInit(app: INestApplication): Promise<void> {
    const replacer = this.#replacerOf(app);
    await replacer?.replaceInstances(app);
    replacer?.replaceMiddleware(app);
    // Before the init hooks run with a real provider that the user meant to replace.
    replacer?.assertAllLanded(false);
  }

  afterBoot(app: INestApplication): void {
    this.#replacerOf(app)?.assertAllLanded(true);
  }

  #replacerOf(app: INestApplicationContext): ProviderReplacer | undefined {
    return this.#replacers.get(containerOf(app));
  }
}
