import { isOlder } from './installed.js';

/** From this release on, @nestjs/testing calls the injector with other arguments. */
const NEW_INJECTOR = '11.1.20';

/**
 * Whether that @nestjs/testing works with that @nestjs/core. Across the change of the injector it loses track
 * of who asks for a provider, so a transient one is made without end.
 */
export function fitsCore(testing: string, core: string): boolean {
  if (isOlder(testing, NEW_INJECTOR)) return true;
  return !isOlder(core, NEW_INJECTOR) && parseInt(testing) <= parseInt(core);
}
