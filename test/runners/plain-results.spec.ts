// Files that pass under plain Jest pass under the runner too.
import { resolve } from 'node:path';
import { expect, it } from 'vitest';
import { node } from '../support/child.js';
import { projectOf, type Files } from '../support/project.js';

async function run(files: Files, setupFiles: string[] = []) {
  const [runner, testSequencer] = [
    'dist/cjs/jest-runner.js',
    'test/runners/fixtures/sharing/by-name.cjs',
  ].map((file) => resolve(file));
  const { cwd } = projectOf(
    { 'package.json': { jest: { runner, testSequencer, setupFiles, transform: {} } }, ...files },
    resolve('test'),
  );
  return (await node([resolve('node_modules/jest/bin/jest.js'), '-i'], { cwd }).done).output;
}

it('gives the next file the built-in objects and the modules as they were', async () => {
  const output = await run({
    'mailer.js': 'exports.Mailer = class { send() { return 1; } };',
    'freeze.js': 'Math.random = jest.fn(() => 2);',
    'a.test.js': `require('./freeze.js'); it('a', () => { Date.now = jest.fn(() => 5); Date.prototype.getFullYear = () => 1; });`,
    'b.test.js': `const { Mailer } = require('./mailer.js'); it('b', () => void (Mailer.prototype.send = jest.fn()));`,
    'c.test.js': `const { Mailer } = require('./mailer.js');
      it('c', () => expect([Date.now() > 5, Math.random() < 1, new Date().getFullYear() > 1, new Mailer().send()]).toEqual([true, true, true, 1]));`,
    'a2.test.js': `it('a2', () => expect([Date.now() > 5, Math.random() < 1, new Date().getFullYear() > 1]).toEqual([true, true, true]));`,
  });

  expect(output).toMatch(/Tests: +4 passed/);
});

it("stops sharing for a set-up file's mock that uses an outer jest.fn()", async () => {
  const test = `it('sends', () => { require('./mailer.js').send(); expect(global.mockSend).toHaveBeenCalledTimes(1); });`;
  const setUp = `const mockSend = (global.mockSend = jest.fn()); jest.mock('./mailer.js', () => ({ send: mockSend }));`;
  const output = await run({ 'mailer.js': '', 'set-up.js': setUp, 'a.test.js': test, 'b.test.js': test }, [
    './set-up.js',
  ]);

  expect(output).toMatch(/set-up.js mocks a module with a variable from outside[^]*Tests: +2 passed/);
});
