import type { Server } from 'node:http';
import type { INestApplication, INestApplicationContext } from '@nestjs/common';
import type { TestingModuleBuilder } from '@nestjs/testing';
import { within } from '../node/real-time.js';
import { messageOf, TestbedError, warn } from '../core/errors.js';
import { assign } from '../node/patch.js';
import { instancesOf } from '../internals/nest.js';

const HOOKS = ['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'] as const;
const CLOSE_LIMIT_MS = 30_000;

type Hooks = Partial<Record<(typeof HOOKS)[number], (...args: unknown[]) => unknown>>;

/** Closes an app. Every shutdown hook runs, and the first error of one is thrown at the end. */
export async function closeApp(app: INestApplicationContext): Promise<void> {
  const failures: unknown[] = [];
  // Nest 12 only logs a hook's error; earlier versions stop there and leave the server listening.
  const undos = (instancesOf(app) as Hooks[]).flatMap((instance) =>
    HOOKS.filter((hook) => hook in instance && Object.isExtensible(instance)).flatMap((hook) => {
      const original = instance[hook];
      if (typeof original !== 'function') return [];
      return assign(instance, hook, async (...args: unknown[]) => {
        try {
          await original.apply(instance, args);
        } catch (error) {
          // The error is thrown as it is, and its stack often shows only Node's own code.
          const owner = instance.constructor?.name;
          warn(
            `${owner && owner !== 'Object' ? owner : 'a provider'} failed in ${hook}(): ${messageOf(error)}`,
          );
          failures.push(error);
        }
      });
    }),
  );
  const server = 'getHttpServer' in app ? ((app as INestApplication).getHttpServer() as Server) : undefined;
  try {
    server?.closeAllConnections?.();
    if (!(await within(CLOSE_LIMIT_MS, app.close()))) {
      throw new TestbedError(`the app did not close in ${CLOSE_LIMIT_MS / 1000} s: a shutdown hook hangs.`);
    }
  } finally {
    if (server?.listening) server.close();
    for (const undo of undos) undo();
  }
  if (failures.length > 0) throw failures[0];
}

/** Gives the providers that a failed compile did create the chance to release what they hold. */
export async function closeHalfBuilt(builder: TestingModuleBuilder): Promise<void> {
  const instances = instancesOf(builder) as Hooks[];
  for (const hook of HOOKS) {
    await within(5000, Promise.allSettled(instances.map(async (instance) => instance[hook]?.())));
  }
}
