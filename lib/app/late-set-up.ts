import { NestFactory } from '@nestjs/core';
import { TestbedError } from '../core/errors.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { patch } from '../node/patch.js';
import { Trace } from '../node/trace.js';

/** What Nest takes into account only before `init()`. */
const SET_UP_METHODS = [
  'use',
  'useBodyParser',
  'useGlobalFilters',
  'useGlobalGuards',
  'useGlobalInterceptors',
  'useGlobalPipes',
  'useStaticAssets',
  'useWebSocketAdapter',
  'setGlobalPrefix',
  'enableCors',
  'enableVersioning',
  'register',
];

function tooLate(call: string): TestbedError {
  return new TestbedError(
    `the entry file called ${call} at ${new Trace().line}, after it had been taken as finished. ` +
      `So the tests do not have the app that production has.\n` +
      `Nothing showed that it would go on. Have the bootstrap await each of its steps, or export its promise ` +
      `and await that in entryPoint.`,
  );
}

/**
 * Fails the test in which an entry file that has been taken as finished makes another app, or goes on to set up
 * `unprepared`, which the library initialises in its place. Returns the undo.
 */
export function refuseLateSetUp(
  testbed: RunningTestbed,
  isEntry: () => boolean,
  unprepared: object | undefined,
): () => void {
  const methods = (unprepared ?? {}) as Record<string, (...args: unknown[]) => unknown>;
  for (const name of SET_UP_METHODS.filter((each) => each in methods)) {
    patch(methods, name, (original) => (...args) => {
      if (isEntry()) testbed.refuse(tooLate(`app.${name}()`));
      return original.apply(methods, args);
    });
  }
  return patch(
    NestFactory,
    'create',
    (create) =>
      (...args: unknown[]) =>
        isEntry()
          ? Promise.reject(testbed.refuse(tooLate('NestFactory.create()')))
          : Reflect.apply(create, NestFactory, args),
  );
}
