import type { INestApplicationContext } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import { didYouMean } from '../records/nearest.js';
import { assign } from '../node/patch.js';
import type { TestScope } from '../core/test-scope.js';
import { bindingsOf, classOf, instanceOf, modulesOf } from '../internals/nest.js';
import { nameOf } from './services.js';

/** Sets members on every instance of a provider until the test ends. */
export function stub(app: INestApplicationContext, test: TestScope, token: unknown, members: object): void {
  const name = nameOf(token);
  const all = modulesOf(app).flatMap(bindingsOf);
  const bindings = all.filter((binding) => binding.token === token || classOf(binding) === token);
  if (bindings.length === 0) {
    const known = new Map(all.map((binding) => [nameOf(binding.token), binding.host?.name ?? '']));
    throw new TestbedError(
      `cannot stub "${name}": no module of the app provides it.\n${didYouMean(name, known)}`.trim(),
    );
  }
  const refuse = (why: string): TestbedError =>
    new TestbedError(`cannot stub "${name}": ${why}. Use services.replace() in configureServices.`);
  for (const binding of bindings) {
    const instance = instanceOf(binding);
    // The instances of a scoped provider are yet to be made, so their class is changed.
    const target: unknown = instance ?? classOf(binding)?.prototype;
    if (Object(target) !== target || Object.isFrozen(target))
      throw refuse('it is not an object that can be changed');
    for (const [key, value] of Object.entries(members)) {
      if (!instance && !(key in (target as object)))
        throw refuse(`it is scoped, and "${key}" is not a method`);
      test.undo.push(assign(target as object, key, value));
    }
  }
}
