// Knowing a client lets a suite move it, or give better advice. One that is not known still meets the fence.
import type { Socket } from 'node:net';
import type { CallSite } from '../node/call-sites.js';

export type Protocol = 'postgres' | 'mysql' | 'redis' | 'mongodb' | 'smtp' | 'broker';

const SPEAKERS: Record<Protocol, { packages: string[]; ports: number[]; schemes: RegExp }> = {
  postgres: { packages: ['pg', 'postgres'], ports: [5432, 5433, 6432], schemes: /^postgres(ql)?:/ },
  mysql: { packages: ['mysql', 'mysql2', 'mariadb'], ports: [3306, 3307], schemes: /^(mysql2?|mariadb):/ },
  redis: {
    packages: ['ioredis', 'iovalkey', '@redis/client', 'redis'],
    ports: [6379, 6380],
    schemes: /^(rediss?|valkey):/,
  },
  mongodb: { packages: ['mongodb'], ports: [27017], schemes: /^mongodb:/ },
  smtp: { packages: ['nodemailer'], ports: [25, 465, 587, 1025, 2525], schemes: /^smtps?:/ },
  broker: {
    packages: ['kafkajs', 'amqplib', 'nats', '@nats-io/transport-node', 'mqtt'],
    ports: [1883, 4222, 5671, 5672, 9092],
    schemes: /^(amqps?|nats|mqtts?|kafka):/,
  },
};

const protocolWhere = (matches: (speakers: (typeof SPEAKERS)[Protocol]) => boolean): Protocol | undefined =>
  (Object.keys(SPEAKERS) as Protocol[]).find((protocol) => matches(SPEAKERS[protocol]));

export const isFromPackage = (sites: CallSite[], names: string[]): boolean =>
  sites.some(({ file }) =>
    names.some((name) => file.replaceAll('\\', '/').includes(`/node_modules/${name}/`)),
  );

/** By the package that opens the socket. One further up the stack has only called back into other code. */
export function protocolOfCaller([opener]: CallSite[]): Protocol | undefined {
  return opener && protocolWhere(({ packages }) => isFromPackage([opener], packages));
}

/** The package of a broker's client that opens the socket. */
export function brokerPackageOf([opener]: CallSite[]): string | undefined {
  return opener && SPEAKERS.broker.packages.find((name) => isFromPackage([opener], [name]));
}

/** A guess, for advice only: by a URL among the variables that has this port, or by the usual ports. */
export function protocolOfPort(port: number): Protocol | undefined {
  const urls = Object.values(process.env).filter((value) =>
    new RegExp(`://[^/]*:${port}\\b`).test(value ?? ''),
  );
  return (
    protocolWhere(({ schemes }) => urls.some((url) => schemes.test(url!))) ??
    protocolWhere(({ ports }) => ports.includes(port))
  );
}

/** For a socket that sends nothing, as a subscriber's does: by the code that waits for its end. */
export function protocolOfListeners(socket: Socket): Protocol | undefined {
  return /\bretryStrategy\b|\bSocketClosedUnexpectedlyError\b/.test(socket.listeners('close').join())
    ? 'redis'
    : undefined;
}

const POSTGRES_3 = 3;
const MYSQL_STATEMENTS = new Set([0x03, 0x16, 0x17]);

function inPostgresStartUp(bytes: Buffer): string | undefined {
  const fields = bytes.toString('utf8', 8).split('\0');
  const valueOf = (name: string): string | undefined =>
    fields.find((_, at) => at % 2 === 1 && fields[at - 1] === name);
  return valueOf('database') ?? valueOf('user');
}

/** The name follows the account's, and a proof of the password that has its length in front. */
function inMysqlSignIn(bytes: Buffer): string | undefined {
  const proof = bytes.indexOf(0, 36) + 1;
  const start = proof + 1 + (bytes[proof] ?? 0);
  return bytes[4]! & 8 ? bytes.toString('utf8', start, bytes.indexOf(0, start)) : undefined;
}

/** By what a client sends: a sign-in, which names a database, or a statement. */
export function protocolOfBytes(bytes: Buffer): { protocol: Protocol; database?: string } | undefined {
  const { length } = bytes;
  if (/^\*\d+\r\n\$\d/.test(bytes.toString('latin1', 0, 16))) return { protocol: 'redis' };
  if (length < 8) return undefined;
  if (bytes.readUInt32BE(0) === length && bytes.readUInt16BE(4) === POSTGRES_3)
    return { protocol: 'postgres', database: inPostgresStartUp(bytes) };
  if (/[QPB]/.test(String.fromCharCode(bytes[0]!)) && bytes.readUInt32BE(1) < length)
    return { protocol: 'postgres' };
  if (bytes.readUIntLE(0, 3) > length - 4) return undefined;
  if (bytes[3] === 0 && MYSQL_STATEMENTS.has(bytes[4]!)) return { protocol: 'mysql' };
  const isSignIn = bytes[3] === 1 && length > 37 && bytes.subarray(13, 32).every((byte) => byte === 0);
  return isSignIn ? { protocol: 'mysql', database: inMysqlSignIn(bytes) } : undefined;
}
