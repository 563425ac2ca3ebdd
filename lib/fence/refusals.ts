import { showEndpoint } from '../node/endpoint.js';
import { TestbedError } from '../core/errors.js';
import type { Attempt } from './attempt.js';
import { brokerPackageOf, protocolOfPort, type Protocol } from './protocols.js';

const SQL = 'connect inside a suite that isolates this database: with TypeORM, or with databaseSchema';

/** What is there, and what stands in for it. */
const STAND_INS: Record<Protocol, [string, string?]> = {
  postgres: ['a PostgreSQL server', SQL],
  mysql: ['a MySQL server', SQL],
  redis: ['a Redis server', 'connect inside a suite that has the plugin for it: this.use(redis())'],
  smtp: ['a mail server', 'connect inside a suite that has the plugin for it: this.use(mailbox())'],
  mongodb: ['a MongoDB server', 'connect inside a suite that has the plugin for it: this.use(mongo())'],
  broker: [
    'a message broker',
    'connect through @nestjs/microservices, inside a suite that has the plugin for it: this.use(messages())',
  ],
};

export function outsideTheFence(attempt: Attempt): TestbedError {
  const address = showEndpoint(attempt);
  // A client of a database or of mail may have a web service to call as well.
  const protocol = /^(80|443)$/.test(`${attempt.port}`)
    ? undefined
    : (attempt.protocol ?? protocolOfPort(attempt.port));
  const [what, standIn] = protocol ? STAND_INS[protocol] : [undefined, 'answer the request with nock or msw'];
  const client = protocol === 'broker' && brokerPackageOf(attempt.sites);
  const caveat = client ? `. It does not stand in for a client that the app makes with ${client} itself` : '';
  const ways = [
    standIn && standIn + caveat,
    'replace the provider that makes it, with services.replace()',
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
