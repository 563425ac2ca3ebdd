import type { INestApplication } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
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

export function tooLate(call: string): TestbedError {
  return new TestbedError(
    `the entry file called ${call} at ${new Trace().line}, after it had been taken as finished. ` +
      `So the tests do not have the app that production has.\n` +
      `Nothing showed that it would go on. Have the bootstrap await each of its steps, or export its promise ` +
      `and await that in entryPoint.`,
  );
}

/** For an app that the library has initialised in the entry's place. */
export function watchLateSetUp(app: INestApplication, onCall: (call: string) => void): void {
  const methods = app as unknown as Record<string, (...args: unknown[]) => unknown>;
  for (const name of SET_UP_METHODS.filter((each) => each in app)) {
    patch(methods, name, (original) => (...args) => {
      onCall(`app.${name}()`);
      return original.apply(app, args);
    });
  }
}
