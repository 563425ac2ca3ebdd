import { showEndpoint } from '../node/endpoint.js';
import { TestbedError } from '../core/errors.js';
import { packageFolder } from '../project/installed.js';
import type { Attempt } from './attempt.js';
import { brokerPackageOf, protocolOfPort, type Protocol } from './protocols.js';

/** What decides which ways out of a refusal can work. */
export interface Situation {
  /** `a build` is that of a schema, or a seed's command. `a child` is any other thread or process. */
  place: 'the app' | 'a child' | 'a build';
  /** The names of the suite's plugins. */
  plugins: string[];
  /** What a plugin advises. */
  bestWay?: string;
}

const SERVERS: Record<Protocol, { what: string; plugin?: string }> = {
  postgres: { what: 'a PostgreSQL server' },
  mysql: { what: 'a MySQL server' },
  redis: { what: 'a Redis server', plugin: 'redis' },
  smtp: { what: 'a mail server', plugin: 'mailbox' },
  mongodb: { what: 'a MongoDB server', plugin: 'mongo' },
  broker: { what: 'a message broker', plugin: 'messages' },
};

const isInstalled = (name: string): boolean => !!packageFolder(name, process.cwd());

function standInFor(protocol: Protocol | undefined, { place, plugins }: Situation): string | undefined {
  if (!protocol) return place === 'the app' ? 'answer the request with nock or msw' : undefined;
  const { plugin } = SERVERS[protocol];
  if (!plugin)
    return 'connect inside a suite that isolates this database: with TypeORM, or with databaseSchema';
  if (plugins.includes(plugin)) return undefined;
  if (protocol !== 'broker')
    return `connect inside a suite that has the plugin for it: this.use(${plugin}())`;
  if (place !== 'the app' || !isInstalled('@nestjs/microservices')) return undefined;
  return 'if it is a server or a client of @nestjs/microservices, add the plugin for it: this.use(messages())';
}

function replacementFor({ sites }: Attempt, { place }: Situation): string {
  if (place === 'a build') return 'take that call out of the migration or the seed';
  if (place === 'a child')
    return 'replace the provider that starts the thread or the process, with services.replace()';
  if (brokerPackageOf(sites) !== 'amqplib' || !isInstalled('@golevelup/nestjs-rabbitmq'))
    return 'replace the provider that makes it, with services.replace()';
  return (
    'for @golevelup/nestjs-rabbitmq, replace both of its providers in configureServices():\n' +
    '      services.replace(AmqpConnectionManager).useValue(new AmqpConnectionManager());\n' +
    '      services.replace(AmqpConnection).useValue({ publish: async () => true });'
  );
}

export function outsideTheFence(
  attempt: Attempt,
  situation: Situation = { place: 'the app', plugins: [] },
): TestbedError {
  const address = showEndpoint(attempt);
  // A client of a database or of mail may have a web service to call as well.
  const isWeb = attempt.port === 80 || attempt.port === 443;
  const protocol = isWeb ? undefined : (attempt.protocol ?? protocolOfPort(attempt.port));
  const what = protocol && SERVERS[protocol].what;
  const ways = [
    situation.bestWay,
    standInFor(protocol, situation),
    replacementFor(attempt, situation),
    `let it through: network({ allow: ['${address}'] })${what ? '. The tests then make real writes there' : ''}`,
  ];
  return new TestbedError(
    `refused an outgoing connection to ${address}, made at ${attempt.line()}.` +
      `${what ? ` It looks like ${what}.` : ''} Do one of these:${ways.flatMap((way) => (way ? `\n  - ${way}` : [])).join('')}`,
  );
}

export function outsideTheSuite(address: string, line: string): TestbedError {
  return new TestbedError(
    `refused a connection to ${address}, made at ${line}: that is the app's own server, and its suite is not running.\n` +
      `Only inside the suite does a client get the test server. Move this into a test or a hook of the suite. ` +
      `A helper that cleans up is not needed, as each test is undone.`,
  );
}
