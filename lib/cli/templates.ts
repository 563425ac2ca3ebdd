import type { Project } from './project.js';

const quoted = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;

function entryPoint({ entry, esm, runner, bootstrapExport }: Project): string {
  // Jest in CommonJS mode has no import(), and does not take `.js` to mean a TypeScript file.
  if (runner === 'jest' && !esm)
    return `require(${quoted(`../${entry}`)})${bootstrapExport ? `.${bootstrapExport}()` : ''}`;
  return `import(${quoted(`../${entry}.js`)})${bootstrapExport ? `.then((file) => file.${bootstrapExport}())` : ''}`;
}

export function baseClass(project: Project): string {
  const orm = project.has('typeorm');
  return [
    `import { ${orm ? 'DatabaseStrategy, ' : ''}IntegrationTestBase } from 'nest-testbed';`,
    '',
    'export class AppTest extends IntegrationTestBase {',
    `  override entryPoint = (): unknown => ${entryPoint(project)};`,
    ...(orm ? ['  override databaseStrategy = DatabaseStrategy.transaction();'] : []),
    '}',
    '',
  ].join('\n');
}

export function firstTest({ runner, esm }: Project): string {
  const imports = {
    vitest: [`import { describe, it } from 'vitest';`],
    jest: [],
    'node-test': [`import { describe, it } from 'node:test';`],
  };
  return [
    `import { useTestbed } from 'nest-testbed/${runner}';`,
    ...imports[runner],
    `import { AppTest } from './app-test${esm ? '.js' : ''}';`,
    '',
    `describe('the app', () => {`,
    '  const t = useTestbed(AppTest);',
    '',
    `  it('boots, and answers 404 for an unknown route', async () => {`,
    `    await t.client.get('/no-such-route').expect(404);`,
    '  });',
    '});',
    '',
  ].join('\n');
}
