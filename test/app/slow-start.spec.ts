import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseSchema } from 'nest-testbed';
import { expect, it, onTestFinished, vi } from 'vitest';
import { enterProject, poolApp } from '../support/in-project.js';

it('says where the time of a slow start went, the slowest step first', async () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  enterProject({ 'seed.js': 'setTimeout(() => Date.now(), 9500);' });
  await poolApp({
    databaseSchema: DatabaseSchema.empty(),
    seedCommand: 'node seed.js',
    seed: () => sleep(600),
  });
  expect(write.mock.calls.join()).toMatch(
    /the start has taken [\d.]+ s\.[^]* s {2}seedCommand `node seed.js`[^]* s {2}seed\(\)/,
  );
});
