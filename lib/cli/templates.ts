import { posix } from 'node:path';
import { quoted } from './files.js';
import type { Project } from './project.js';
import type { SchemaSetup } from './schema-setup.js';
import type { SignIn } from './sign-in/recipe.js';

export const BROKER_CLIENTS = [
  'kafkajs',
  'amqplib',
  'amqp-connection-manager',
  'nats',
  '@nats-io/transport-node',
  'mqtt',
];

const PLUGINS = {
  network: [],
  redis: [
    'ioredis',
    'iovalkey',
    'redis',
    '@redis/client',
    '@keyv/redis',
    'bullmq',
    'bull',
    '@nestjs/bullmq',
    '@nestjs/bull',
  ],
  mongo: ['mongodb', 'mongoose', '@nestjs/mongoose', '@typegoose/typegoose', '@mikro-orm/mongodb'],
  messages: BROKER_CLIENTS,
  mailbox: ['nodemailer', '@nestjs-modules/mailer'],
};

const WITH_MEMORY = ['@nestjs/throttler', 'cache-manager', '@nestjs/cache-manager', '@mikro-orm/core'];

export const pluginsFor = ({ has }: Project): string[] =>
  Object.entries(PLUGINS)
    .filter(([, packages]) => packages.length === 0 || packages.some(has))
    .map(([name]) => name)
    .filter((name) => name !== 'messages' || has('@nestjs/microservices'));

function entryPoint({ layout, entry, bootstrapExport }: Project): string {
  const call = bootstrapExport ? `.then((file) => file.${bootstrapExport}())` : '';
  return `import(${quoted(`${posix.relative(layout.folder, entry)}.js`)})${call}`;
}

/** Imports in the shape that Prettier gives them. */
function importOf(names: string[], from: string): string {
  const line = `import { ${names.join(', ')} } from '${from}';`;
  return line.length <= 80
    ? line
    : `import {\n${names.map((name) => `  ${name},\n`).join('')}} from '${from}';`;
}

const hook = (signature: string, body: string[]): string[] =>
  body.length > 0 ? ['', `  override ${signature}: void {`, ...body.map((line) => `    ${line}`), '  }'] : [];

/** `nodeEnv`: the value for an app that does not take the runner's, which is 'test'. */
export function baseClass(
  project: Project,
  { schema, extensions }: SchemaSetup,
  nodeEnv: string | undefined,
  signIn: SignIn,
): string {
  const { orm, clients } = project;
  const plugins = pluginsFor(project);
  const names = [
    orm?.schema && 'DatabaseSchema',
    orm && 'DatabaseStrategy',
    'IntegrationTestBase',
    'Lifetime',
    signIn.lines.length > 0 && 'type Auth',
    nodeEnv && 'type Environment',
  ];
  return [
    ...signIn.imports,
    importOf(
      names.filter((name) => typeof name === 'string'),
      'nest-testbed',
    ),
    importOf(plugins.toSorted(), 'nest-testbed/plugins'),
    '',
    'export class AppTest extends IntegrationTestBase {',
    `  override entryPoint = (): unknown => ${entryPoint(project)};`,
    '  override lifetime = Lifetime.Shared;',
    orm && '  override databaseStrategy = DatabaseStrategy.reset();',
    schema && `  override databaseSchema = ${schema};`,
    extensions.length > 0
      ? `  override databaseExtensions = [${extensions.map(quoted).join(', ')}];`
      : undefined,
    clients.urlVariable && `  override databaseUrlVariable = ${quoted(clients.urlVariable)};`,
    WITH_MEMORY.some(project.has) ? '  override resetMemory = true;' : undefined,
    ...plugins.map(
      (name) =>
        `  readonly ${name === 'mailbox' ? 'mail' : name} = this.use(${name}(${name === 'network' ? '{ offlineBoot: true }' : ''}));`,
    ),
    ...hook('configureEnvironment(env: Environment)', nodeEnv ? [`env.NODE_ENV = ${quoted(nodeEnv)};`] : []),
    ...hook('configureAuth(auth: Auth)', signIn.lines),
    '}',
    '',
  ]
    .filter((line) => line !== undefined)
    .join('\n');
}

export function firstTest({ runner, esm, layout }: Project): string {
  const imports = {
    vitest: [`import { describe, it } from 'vitest';`],
    jest: [],
    'node-test': [`import { describe, it } from 'node:test';`],
  };
  return [
    `import { ok } from 'node:assert';`,
    `import { useTestbed } from 'nest-testbed/${runner}';`,
    ...imports[runner],
    `import { AppTest } from './${posix.basename(layout.baseClass, '.ts')}${esm ? '.js' : ''}';`,
    '',
    `describe('the app', () => {`,
    '  const t = useTestbed(AppTest);',
    '',
    `  // A request is one line: await t.client.get('/orders').expect(200);`,
    `  it('boots', () => {`,
    `    ok(t.app);`,
    '  });',
    '});',
    '',
  ].join('\n');
}
