import type { DynamicModule, ForwardReference, Type } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import type { Compilation } from '../core/feature.js';
import { didYouMean } from '../records/nearest.js';
import { assign } from '../node/patch.js';
import { hasGlobalDecorator } from '../internals/nest.js';
import { nameOf } from './services.js';

type Definition = Type | DynamicModule;

const classOf = (module: Definition): Type => ('module' in module ? module.module : module);

function isGlobal(module: Definition): boolean {
  return (module as DynamicModule).global ?? hasGlobalDecorator(classOf(module));
}

async function definitionOf(entry: unknown): Promise<Definition | undefined> {
  const value = (await entry) as Definition | ForwardReference | undefined;
  const definition: unknown =
    value && typeof value === 'object' && 'forwardRef' in value ? value.forwardRef() : value;
  const isModule = typeof definition === 'function' || !!(definition as DynamicModule | undefined)?.module;
  return isModule ? (definition as Definition) : undefined;
}

function listsOf(module: Definition, key: 'imports' | 'exports'): unknown[][] {
  const dynamic = 'module' in module ? module[key] : undefined;
  return [Reflect.getMetadata(key, classOf(module)), dynamic].filter(Array.isArray);
}

/**
 * Swaps modules in the import and export lists, for the length of the compile. Nest's own override
 * matches a dynamic module by identity only, and breaks a module that re-exports the replaced one.
 */
export async function replaceModules(
  { imports, undo }: Compilation,
  wanted: Map<Definition, Definition>,
): Promise<void> {
  if (wanted.size === 0) return;
  const used = new Map<Definition, Definition>();
  const seen = new Set<Definition>();
  const importers = new Map<string, string>();
  const keyOf = (module: Definition): Definition | undefined =>
    [module, classOf(module)].find((key) => wanted.has(key));

  async function swapIn(list: unknown[], owner: string, inside: Definition[]): Promise<void> {
    for (const [index, entry] of list.entries()) {
      const module = await definitionOf(entry);
      if (!module) continue;
      importers.set(nameOf(module), owner);
      const key = keyOf(module);
      // A replacement may import the module that it replaces, with other options.
      if (!key || inside.includes(key)) {
        await visit(module, inside);
        continue;
      }
      if (!used.has(key)) {
        const other = await wanted.get(key)!;
        const dynamic = 'module' in other ? other : { module: other };
        used.set(key, isGlobal(module) && !isGlobal(other) ? { ...dynamic, global: true } : other);
      }
      undo.push(assign(list, index, used.get(key)));
      await visit(used.get(key)!, [...inside, key]);
    }
  }

  async function visit(module: Definition, inside: Definition[]): Promise<void> {
    if (seen.has(module)) return;
    seen.add(module);
    for (const list of listsOf(module, 'imports')) await swapIn(list, `in ${nameOf(module)}`, inside);
    for (const list of listsOf(module, 'exports')) {
      for (const [index, entry] of list.entries()) {
        const exported = await definitionOf(entry);
        const key = exported && keyOf(exported);
        if (key && used.has(key) && !inside.includes(key))
          undo.push(assign(list, index, classOf(used.get(key)!)));
      }
    }
  }

  await swapIn(imports, 'the root', []);
  const missing = [...wanted.keys()].find((key) => !used.has(key));
  if (missing) {
    const name = nameOf(missing);
    throw new TestbedError(
      `cannot replace the module "${name}": the app does not import it.\n${didYouMean(name, importers)}`.trim(),
    );
  }
}
