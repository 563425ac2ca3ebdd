import { spawnSync } from 'node:child_process';
import { lstatSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { projectFolder } from '../servers/cache-folder.js';
import { chooseApp } from './apps.js';
import { draftEnvFile } from './env/draft.js';
import { pathFrom, quoted } from './files.js';
import { nextSteps, runLine } from './next-steps.js';
import { exclusionsFor, type Exclusion } from './older-configs/builds.js';
import { inspectProject, type Runner } from './project.js';
import { runnerSetup } from './runner-config.js';
import { schemaSetup } from './schema-setup.js';
import { signInFor } from './sign-in/sign-in.js';
import { baseClass, firstTest, pluginsFor } from './templates.js';

export interface InitOptions {
  app: string | undefined;
  runner: Runner | undefined;
  dryRun: boolean;
}

function write(path: string, content: string, { dryRun }: InitOptions): void {
  const name = pathFrom(process.cwd(), path);
  if (lstatSync(path, { throwIfNoEntry: false })) return console.log(`Kept ${name}: it exists already.`);
  if (dryRun) return console.log(`Would write ${name}:\n\n${content}`);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { flag: 'wx' });
  console.log(`Wrote ${name}.`);
}

/** Returns the step that is left to the user, if any. */
function exclude({ file, patterns, content }: Exclusion, { dryRun }: InitOptions): string[] {
  const name = pathFrom(process.cwd(), file);
  const change = `${patterns.join(', ')} to "exclude" in ${name}, so that your build stays as it is`;
  if (content === undefined) return [`add ${change}`];
  if (!dryRun) writeFileSync(file, content);
  console.log(`${dryRun ? 'Would add' : 'Added'} ${change}.`);
  return [];
}

const isIgnoredByGit = (cwd: string, name: string): boolean =>
  spawnSync('git', ['check-ignore', '--quiet', name], { cwd, stdio: 'ignore' }).status === 0;

export function init(options: InitOptions): void {
  const project = inspectProject(chooseApp(projectFolder(), process.cwd(), options.app), options.runner);
  const { root, runner, esm, entry, orm, layout } = project;
  const { config, command } = runnerSetup(project);
  const env = draftEnvFile(project);
  const setup = schemaSetup(project);
  const signIn = signInFor(project);
  const steps = [...nextSteps(project, setup.packages), ...setup.steps, ...env.steps];
  if (layout.stillFound.length > 0)
    steps.push(`have your other test commands ignore ${layout.stillFound.join(' and ')}`);
  const files = {
    [layout.baseClass]: baseClass(project, setup, env.nodeEnv, signIn),
    [layout.firstTest]: firstTest(project),
    ...(config && { [config.name]: config.content }),
    ...(env.content && { '.env.test': env.content }),
  };
  console.log(
    `Found ${options.runner ? '' : `${runner}, `}${esm ? 'ES modules' : 'CommonJS'}, ${entry}.ts and ${orm?.name ?? (pluginsFor(project).includes('mongo') ? 'MongoDB' : 'no database client')}.\n`,
  );
  for (const [name, content] of Object.entries(files)) write(join(root, name), content, options);
  const ours = [
    layout.baseClass,
    `${layout.folder}/**/*.testbed.ts`,
    ...Object.keys(files).filter((name) => /(spec\.ts|\.mts)$/.test(name)),
  ];
  steps.push(...exclusionsFor(project, ours).flatMap((each) => exclude(each, options)));
  if (config)
    console.log(
      `\nName your own test files like ${layout.folder}/orders.testbed.ts. The config runs no others.`,
    );
  for (const note of signIn.notes) console.log(note);
  if (setup.seed)
    console.log(
      `To start every test with the rows of your seed, if it connects from Node or by DATABASE_URL alone, add this to the class:\n` +
        `  override seedCommand = ${quoted(setup.seed)};`,
    );
  if (env.content && isIgnoredByGit(root, '.env.test'))
    console.log(
      'Git ignores .env.test, and CI will need it. Once you have read it, run: git add --force .env.test',
    );
  if (steps.length > 0) console.log(`\nNext:\n${steps.map((step) => `  ${step}`).join('\n')}`);
  console.log(`\nRun the test:\n${runLine(project, command)}`);
}
