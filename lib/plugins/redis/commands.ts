import { TestbedError } from '../../core/errors.js';
import type { PluginContext } from '../../core/plugin.js';
import type { Command } from './protocol.js';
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

export const isUpkeep = ([name]: Buffer[]): boolean => UPKEEP.test(String(name).toUpperCase());

/** For a client that a module shares with a suite which has no `redis()`. */
export const outsideSuite = ([name]: Buffer[]): Command =>
  failing(
    `nest-testbed: refused a ${String(name).toUpperCase()}: its client is connected to the Redis of a suite that is not running. Give this file modules of its own.`,
  );

/** The command to send in place of the client's. Undefined leaves it as it is. */
export function replacement(
  {
    store,
    context,
  }: {
    store: Pick<RedisStore, 'credentials' | 'databases' | 'isPrivate' | 'claim'>;
    context: Pick<PluginContext, 'isLate' | 'fail' | 'unobserved'>;
  },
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

/** The reply to a command for which there is no server any more. */
export function replyAfterStop(command: Buffer[]): string {
  const name = String(command[0]).toUpperCase().replace(/\s/g, ' ');
  return UPKEEP.test(name)
    ? '+OK\r\n'
    : `-ERR nest-testbed: refused a ${name} of a test that has ended. Its Redis has stopped.\r\n`;
}
