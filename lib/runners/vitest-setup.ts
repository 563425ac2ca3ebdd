// A set-up file for `isolate: false`. Vitest runs it again for each test file.
import { readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, beforeEach, expect, vi } from 'vitest';
import { countVitestModules, forgetVitestMocks, requireVitest4 } from '../internals/module-loaders.js';
import { sharedCloser } from '../lifecycle/shared-testbeds.js';
import { warmEmbedded } from '../servers/embedded.js';
import { HOOK_TIMEOUT_MS } from './hook-timeout.js';
import { changesImports } from './sharing/own-modules.js';
import { Variables } from './sharing/variables.js';
import { globals, WORKER } from './sharing/worker.js';

const NEEDS_OWN_MODULES = /\bvi\s*\.\s*(mock|doMock|unmock|doUnmock|resetModules)\b|\bconfigureEnvironment\b/;

requireVitest4();
void warmEmbedded();

const source = readFileSync(expect.getState().testPath!, 'utf8');
const hasOwnModules = NEEDS_OWN_MODULES.test(source) || changesImports(source);
const closeShared = sharedCloser();

if (hasOwnModules) {
  vi.resetModules();
  beforeAll(closeShared, HOOK_TIMEOUT_MS);
}

const variables = new Variables(globalThis, source, countVitestModules, 1);
const worker = (globals[WORKER] ??= { atFile: [], atEnd: [] });
for (const begin of worker.atFile) begin({ hasOwnModules });
for (const hook of [beforeAll, beforeEach, afterEach]) hook(() => variables.look());

afterAll(async () => {
  vi.useRealTimers().restoreAllMocks().clearAllMocks().unstubAllEnvs().unstubAllGlobals();
  if (hasOwnModules) for (const begin of worker.atFile) begin({ hasOwnModules });
  variables.restore();
  if (!hasOwnModules) return;
  forgetVitestMocks();
  vi.resetModules();
  await closeShared();
}, HOOK_TIMEOUT_MS);
