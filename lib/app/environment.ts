import { relative } from 'node:path';
import type { INestApplicationContext } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import type { Boot, Feature } from '../core/feature.js';
import { useTimeZone } from '../node/time-zone.js';
import type { Undo } from '../core/undo-stack.js';
import { watchEnvFiles } from '../internals/nest-config.js';
import { instancesNamed } from '../internals/nest.js';
import { testFileValues } from './env-file.js';
import {
  configModule,
  forgetLastBootsReads,
  importTimeReads,
  sharing,
  stopWatchingEnvReads,
  watchEnvReads,
} from './env-reads.js';

/**
 * The variables that the app will see.
 * @example override configureEnvironment(env: Environment) { env.JWT_SECRET = 'for tests only'; }
 */
export type Environment = Record<string, string | undefined>;

/**
 * The app's `ConfigService`, or the environment when it has none.
 * @example const secret = t.config.get('JWT_SECRET');
 */
export interface Config {
  /**
   * Gives a setting, or `undefined` if there is none.
   * @example expect(t.config.get('JWT_SECRET')).toBe('for tests only');
   */
  get<T = string>(key: string): T | undefined;
  /**
   * Gives a setting, and throws if there is none.
   * @example const url = t.config.getOrThrow('PAYMENTS_URL');
   */
  getOrThrow<T = string>(key: string): T;
}

const environmentConfig: Config = {
  get: <T>(key: string) => process.env[key] as T | undefined,
  getOrThrow<T>(key: string) {
    if (process.env[key] === undefined) throw new TestbedError(`the variable ${key} is not set.`);
    return process.env[key] as T;
  },
};

export function configOf(app: INestApplicationContext): Config {
  const services = instancesNamed<Partial<Config>>(app, 'ConfigService');
  return (services.find((service) => service.getOrThrow) as Config | undefined) ?? environmentConfig;
}

function setVariables(values: Environment): void {
  for (const [key, value] of Object.entries(values)) {
    if (value === undefined) delete process.env[key];
    else process.env[key] = value;
  }
}

/** Whether a validated value can be the variable's text, converted. */
function spells(text: string | undefined, value: unknown): boolean {
  if (typeof value === 'number') return Number(text) === value;
  if (typeof value === 'boolean') return /^(true|1|yes|on)$/i.test(text ?? '') === value;
  return value === undefined || String(value) === text;
}

function fixedEarlier(key: string, reader: string): TestbedError {
  const optOut =
    `\nThe test files of this run share their modules. Give the one whose suite differs modules of its own: start it ` +
    `with /** @jest-environment node */ under Jest, or call vi.resetModules() at its top under Vitest.`;
  return new TestbedError(
    `cannot change ${key}: ${reader} when it was first imported, and keeps the value it got then.\n` +
      `Let the testbed import the app (entryPoint, or rootModule = () => import(...)), and keep suites ` +
      `that need different values in different test files. A value that a static import needs belongs ` +
      `in .env.test, with nest-testbed imported first.${sharing.chosen ? optOut : ''}`,
  );
}

/** Puts `.env.test` and `configureEnvironment` in force, and checks that the app really got them. */
export class EnvironmentFeature implements Feature {
  #changes: Environment | undefined;
  #chosen: string[] = [];
  #before: Environment = {};

  constructor(private readonly configure: (env: Environment) => unknown) {}

  async apply(): Promise<Undo> {
    stopWatchingEnvReads();
    const changes = (this.#changes ??= await this.#collect());
    const before = Object.fromEntries(Object.keys(changes).map((key) => [key, process.env[key]]));
    this.#before = before;
    const restoreZone = 'TZ' in changes ? useTimeZone(changes.TZ) : undefined;
    setVariables(changes);
    return () => (setVariables(before), restoreZone?.());
  }

  /** Sets one more variable, which is in force and is checked as those of `configureEnvironment` are. */
  add(key: string, value: string): void {
    if (!(key in this.#before)) this.#before[key] = process.env[key];
    this.#changes![key] = process.env[key] = value;
    this.#chosen.push(key);
  }

  async #collect(): Promise<Environment> {
    const own = { ...process.env };
    const env = { ...own, ...testFileValues()(own) };
    const offered = { ...env };
    await this.configure(env);
    const keys = Object.keys({ ...offered, ...env });
    this.#chosen = keys.filter((key) => env[key] !== offered[key]);
    return Object.fromEntries(
      keys.filter((key) => env[key] !== own[key]).map((key) => [key, env[key]?.toString()]),
    );
  }

  async beforeBoot(boot: Boot): Promise<void> {
    // ConfigModule reads its files once, and skips what we have set. The next suite has to find those values.
    const keep = (values: Environment): void => {
      for (const key of Object.keys(this.#before)) this.#before[key] ??= values[key];
    };
    if (Object.keys(this.#before).length > 0) boot.undo.push(await watchEnvFiles(keep));
    forgetLastBootsReads();
    watchEnvReads();
    boot.undo.push(stopWatchingEnvReads);
  }

  /** A shared module may hold what the suite of another file chose, of a variable that this one leaves alone. */
  #checkLeftOvers(config: Config): void {
    for (const [key, values] of sharing.chosen ?? []) {
      const isLeftOver = (value: string | undefined): boolean =>
        value !== process.env[key] && values.has(value);
      for (const [file, value] of importTimeReads.get(key) ?? [])
        if (isLeftOver(value)) throw fixedEarlier(key, `${relative('.', file)} read it`);
      const seen = configModule.saw?.[key];
      if (
        seen !== undefined &&
        isLeftOver(seen) &&
        config.get(key) !== undefined &&
        spells(seen, config.get(key))
      )
        throw fixedEarlier(key, 'ConfigModule.forRoot() validated it');
    }
    for (const key of this.#chosen)
      sharing.chosen?.set(key, (sharing.chosen.get(key) ?? new Set()).add(process.env[key]));
  }

  readonly afterBoot = stopWatchingEnvReads;

  afterCompile(app: INestApplicationContext): void {
    const config = configOf(app);
    const seenByConfig = configModule.saw ?? this.#before;
    this.#checkLeftOvers(config);
    for (const [key, wanted] of Object.entries(this.#changes ?? {})) {
      if (wanted !== undefined && this.#chosen.includes(key) && process.env[key] !== wanted) {
        throw new TestbedError(
          `the app overwrote ${key}, which the testbed has set. Load its env files without \`override\`.`,
        );
      }
      const stale = wanted !== undefined && seenByConfig[key] !== wanted && !spells(wanted, config.get(key));
      if (stale && process.env[key] === wanted)
        throw fixedEarlier(key, 'ConfigModule.forRoot() validated it');
    }
    for (const [key, readers] of importTimeReads) {
      for (const [file, value] of readers) {
        if (key in (this.#changes ?? {}) && value !== this.#changes?.[key] && value !== process.env[key]) {
          throw fixedEarlier(key, `${relative('.', file)} read it`);
        }
      }
    }
  }
}
