import { Module, type DynamicModule, type ModuleMetadata, type Type } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import { runImport } from '../internals/module-loaders.js';

type Root = Type | DynamicModule | ModuleMetadata;

/**
 * A module, a dynamic module, module metadata, or a function that gives or imports one.
 * @example override rootModule = { controllers: [OrdersController], providers: [OrdersService] };
 */
export type RootModule = Root | (() => object | Promise<object>);

const METADATA = ['imports', 'controllers', 'providers', 'exports'];

function isClass(value: unknown): value is Type {
  return typeof value === 'function' && /^class\b/.test(Function.prototype.toString.call(value));
}

function onlyModuleIn(exports: object): Type {
  const classes = [...new Set(Object.values(exports))].filter(isClass);
  const modules = classes.filter((type) => METADATA.some((key) => Reflect.hasMetadata(key, type)));
  const found = modules.length > 0 ? modules : classes;
  if (found.length === 1) return found[0]!;
  throw new TestbedError(
    `rootModule imports a file with ${found.length} modules, and needs one. ` +
      `Pick it: () => import('./app.module.js').then((file) => file.AppModule).`,
  );
}

export async function resolveRootModule(root: unknown): Promise<Type | DynamicModule> {
  const value: unknown = await (typeof root === 'function' && !isClass(root)
    ? runImport(root as () => unknown)
    : root);
  if (isClass(value)) return value;
  if (typeof value !== 'object' || value === null) {
    throw new TestbedError(
      `the root module is ${String(value)}. Give a module, or a function that imports one.`,
    );
  }
  if ('module' in value || 'forwardRef' in value) return value as DynamicModule;
  if (!Object.keys(value).every((key) => METADATA.includes(key))) return onlyModuleIn(value);
  class RootModule {}
  Module(value)(RootModule);
  return RootModule;
}
