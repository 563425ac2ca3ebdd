import type { Socket } from 'node:net';
import { TestbedError } from '../../core/errors.js';
import { assign } from '../../core/patch.js';
import type { PluginContext } from '../../core/plugin.js';
import { encode, Reader, type Command } from './protocol.js';
import type { RedisStore } from './store.js';

/** What a client sends to keep its connection up, in the context of whichever test first used it. */
const UPKEEP = /^(AUTH|HELLO|INFO|CLIENT|SELECT|PING|QUIT|READONLY|MULTI|EXEC|DISCARD|[PS]?(UN)?SUBSCRIBE)$/;
/** What would reach other people's data on a server that is not ours alone. */
const SERVER_WIDE = /^(SWAPDB|MOVE|SHUTDOWN|REPLICAOF|SLAVEOF|MIGRATE|DEBUG|RESET)$/;

const answer = (lua: string): Command => ['EVAL', `return ${lua}`, 0];
const failing = (message: string): Command => [
  'EVAL',
  'return redis.error_reply(ARGV[1])',
  0,
  `ERR ${message.replace(/\s+/g, ' ')}`,
];

export interface Tap {
  store: RedisStore;
  context: PluginContext;
  /** The app has sent a command. */
  onCommand(): void;
}

/** The command to send in place of the client's. Undefined leaves it as it is. */
function replacement(
  { store, context }: Tap,
  command: Buffer[],
  aimsAtUs: boolean,
): Command | Promise<Command> | undefined {
  const name = String(command[0]).toUpperCase();
  const { credentials, databases } = store;
  if (name === 'AUTH') return answer(`redis.status_reply('OK')`);
  if (name === 'HELLO') {
    const at = command.findIndex((part) => String(part).toUpperCase() === 'AUTH');
    return at < 0
      ? undefined
      : [
          ...command.slice(0, at),
          ...(credentials.length > 0 ? ['AUTH', ...credentials] : []),
          ...command.slice(at + 3),
        ];
  }
  if (name === 'SELECT') {
    const wanted = Number(command[1]);
    if (!Number.isInteger(wanted) || (aimsAtUs && wanted === databases.get(0))) return undefined;
    if (databases.has(wanted)) return ['SELECT', databases.get(wanted)!];
    return context
      .unobserved(() => store.claim(wanted))
      .then(
        (number) => ['SELECT', number],
        (error: Error) => failing(context.fail(error).message),
      );
  }
  if (UPKEEP.test(name)) return undefined;
  if (name === 'CLUSTER' || name === 'SENTINEL') {
    const error = new TestbedError(
      `redis() cannot stand in for Redis ${name === 'CLUSTER' ? 'Cluster' : 'Sentinel'}: it is one plain server.\n` +
        `Have the app make a plain client in tests, by configureEnvironment() or services.replace().`,
    );
    return failing(context.fail(error).message);
  }
  if (context.isLate())
    return failing(`nest-testbed: refused a ${name} of a test that has ended. Wait for it with t.settled().`);
  if (store.isPrivate) return undefined;
  if (name === 'FLUSHALL')
    return [
      'EVAL',
      `for _, n in ipairs(ARGV) do redis.call('SELECT', n) redis.call('FLUSHDB') end return redis.status_reply('OK')`,
      0,
      ...databases.values(),
    ];
  const copiesOut = name === 'COPY' && command.slice(3).some((part) => String(part).toUpperCase() === 'DB');
  if (!SERVER_WIDE.test(name) && !copiesOut) return undefined;
  return failing(
    context.fail(
      new TestbedError(
        `refused ${name} on a Redis server that others use. Use redis() with no URL for this suite.`,
      ),
    ).message,
  );
}

/** Signs a client's socket in to our server and database, whatever account and number it has been given. */
export function tapSocket(socket: Socket, tap: Tap, aimsAtUs: boolean): void {
  const { credentials, databases } = tap.store;
  const lead: Command[] = [
    ...(credentials.length > 0 ? [['AUTH', ...credentials]] : []),
    ['SELECT', databases.get(0)!],
  ];
  const [write, push] = [socket.write.bind(socket), socket.push.bind(socket)];
  const reader = new Reader();
  let unread = lead.length * '+OK\r\n'.length;
  let unsent = lead.map(encode);
  /** Set while a command waits for its database, and so holds up those behind it. */
  let held: Promise<unknown> | undefined;

  const restorePush = assign(socket, 'push', (chunk: Buffer | null) => {
    if (chunk === null) return push(null);
    const rest = chunk.subarray(unread);
    unread -= chunk.length - rest.length;
    if (unread === 0) restorePush();
    return rest.length === 0 || push(rest);
  });

  assign(socket, 'write', (data: string | Buffer, ...rest: unknown[]) => {
    const done = rest.find((each) => typeof each === 'function') as (() => void) | undefined;
    const parts = reader.read(typeof data === 'string' ? Buffer.from(data) : data).map(({ value, bytes }) => {
      const other = Array.isArray(value) ? replacement(tap, value as Buffer[], aimsAtUs) : undefined;
      return !other ? bytes : Array.isArray(other) ? encode(other) : other.then(encode);
    });
    const all = [...unsent, ...parts];
    unsent = [];
    tap.onCommand();
    if (!held && all.every((part) => Buffer.isBuffer(part))) return write(Buffer.concat(all), done);
    const turn = (held = Promise.all([held, ...all]).then(([, ...ready]) => {
      if (held === turn) held = undefined;
      if (socket.writable) write(Buffer.concat(ready as Buffer[]), done);
    }));
    return true;
  });
}
