import type { INestApplication, NestApplicationOptions } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { Test, type TestingModule, type TestingModuleBuilder } from '@nestjs/testing';
import { TestbedError } from '../core/errors.js';
import type { Boot, Feature } from '../core/feature.js';
import type { StartTimes } from '../core/start-times.js';
import { optionalPeer } from '../project/optional-peer.js';
import { UndoStack } from '../core/undo-stack.js';
import {
  afterScan,
  classOf,
  hasTypedHandlers,
  keepLogger,
  lacksParameterTypes,
  modulesOf,
  muteLoaderAfter,
  presetAdapter,
  seeingThroughInstruments,
  servesRequests,
} from '../internals/nest.js';
import { resolveRootModule } from './root-module.js';
import { closeHalfBuilt } from './shutdown.js';

export interface Compiler {
  boot: Boot;
  features: Feature[];
  /** Rejects when the boot fails. */
  failure: Promise<never>;
  times: StartTimes;
}

function checkDecoratorMetadata(builder: TestingModuleBuilder): void {
  const types = modulesOf(builder)
    .flatMap((module) => [...module.controllers.values(), ...module.providers.values()])
    .flatMap((binding) => classOf(binding) ?? []);
  // Where the app's handlers have it, a provider without it is a package's, and is the same in production.
  const suspects = types.some(hasTypedHandlers) ? types.filter(servesRequests) : types;
  const blind = suspects.find(lacksParameterTypes);
  if (!blind) return;
  throw new TestbedError(
    `${blind.name} was compiled without decorator metadata, so Nest would inject nothing into it.\n` +
      `Set "emitDecoratorMetadata": true in a tsconfig.json that includes the file, and compile with Vite 8, ` +
      `ts-jest, tsc or SWC (unplugin-swc for an older Vite). esbuild and tsx never emit it.`,
  );
}

export async function compileModule(
  { boot, features, failure, times }: Compiler,
  root: unknown,
  options?: object,
  adapter?: AbstractHttpAdapter,
): Promise<TestingModule> {
  const imports = [await times.of('compiling and importing the app', () => resolveRootModule(root))];
  const builder = Test.createTestingModule({ imports }, seeingThroughInstruments(options));
  const undo = new UndoStack();
  // The builder would otherwise replace the process's logger for good.
  undo.push(keepLogger());
  undo.push(muteLoaderAfter(() => boot.failed));
  if (adapter) presetAdapter(builder, adapter);
  boot.compiling = true;
  try {
    for (const feature of features) await feature.beforeCompile?.({ builder, imports, undo });
    afterScan(builder, () => checkDecoratorMetadata(builder));
    return await times.of('making the providers', () => Promise.race([builder.compile(), failure]));
  } catch (error) {
    boot.undo.push(() => closeHalfBuilt(builder));
    throw error;
  } finally {
    boot.compiling = false;
    await undo.unwind();
  }
}

async function defaultAdapter(): Promise<AbstractHttpAdapter> {
  const name = '@nestjs/platform-express';
  const express = await optionalPeer(name, () => import('@nestjs/platform-express'));
  if (express) return new express.ExpressAdapter();
  throw new TestbedError(
    `the app names no HTTP adapter, and ${name} is not installed. Install it, or use entryPoint.`,
  );
}

/** What `NestFactory.create` does with the same arguments, over a `TestingModule`. */
export async function createApp(compiler: Compiler, [root, ...rest]: unknown[]): Promise<INestApplication> {
  const hasAdapter = !!(rest[0] as AbstractHttpAdapter | undefined)?.patch;
  const adapter = hasAdapter ? (rest[0] as AbstractHttpAdapter) : await defaultAdapter();
  const options = rest[hasAdapter ? 1 : 0] as NestApplicationOptions | undefined;
  await adapter.init?.();
  const module = await compileModule(compiler, root, options, adapter);
  return module.createNestApplication(adapter, options);
}
