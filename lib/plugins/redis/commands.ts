import { TestbedError } from '../../core/errors.js';
import type { PluginContext } from '../../core/plugin.js';
import { safeLine } from '../../records/redact.js';
import { isKeyspaceCommand, toRealChannels } from './keyspace.js';
import type { Command } from './protocol.js';
import type { RedisServer } from './server.js';

/** What a client sends to keep its connection up, in the context of whichever test first used it. */
const UPKEEP = /^(AUTH|HELLO|INFO|CLIENT|SELECT|PING|QUIT|READONLY|MULTI|EXEC|DISCARD|[PS]?(UN)?SUBSCRIBE)$/;
const LISTENS = /^(XREAD|B[LRZ])/;
const LISTENER_ADVICE =
  'A listener that a test starts, such as a QueueEvents that is made on first use, ends with that test. Start it in the boot or in seed().';
/** What would reach other people's data on a server that is not ours alone. */
const SERVER_WIDE = /^(SWAPDB|MOVE|SHUTDOWN|REPLICAOF|SLAVEOF|MIGRATE|DEBUG|RESET)$/;

export interface Tap {
  server: Pick<RedisServer, 'host' | 'port' | 'credentials' | 'isPrivate' | 'databases' | 'databaseFor'>;
  /** Resolves when these settings of the server can be changed, and put back afterwards. */
  beforeConfigSet(names: string[]): Promise<void>;
  context: Pick<PluginContext, 'isOurs' | 'isLate' | 'fail' | 'unobserved' | 'inRunningTest' | 'note'>;
  /** The app has sent a command. */
  onCommand(): void;
  /** How far the app's clock is from the server's. */
  clockOffsetMs?: number;
}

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

/** A command that names a moment, or asks for one, for a server whose clock has not moved. */
function inRealTime(name: string, command: Buffer[], offsetMs: number): Command | undefined {
  if (name === 'TIME') return answer(`{'${Math.floor(Date.now() / 1000)}', '${(Date.now() % 1000) * 1000}'}`);
  const option = /^(SET|GETEX)$/.test(name)
    ? command.findIndex((part, at) => at > 1 + Number(name === 'SET') && /^[EP]XAT$/i.test(String(part)))
    : -1;
  const [at, word] = /^P?EXPIREAT$/.test(name) ? [2, name] : [option + 1, String(command[option])];
  if (at === 0) return undefined;
  const real = Number(command[at]) - Math.round(/^P/i.test(word) ? offsetMs : offsetMs / 1000);
  return (command as Command).with(at, Math.max(real, 1));
}

/** The command to send in place of the client's. Undefined leaves it as it is. */
export function replacement(
  { server, context, beforeConfigSet, clockOffsetMs }: Tap,
  command: Buffer[],
  { aimsAtUs }: { aimsAtUs: boolean },
): Command | Promise<Command> | undefined {
  const name = String(command[0]).toUpperCase();
  const { credentials, databases } = server;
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
      .unobserved(() => server.databaseFor(wanted))
      .then(
        (number) => ['SELECT', number],
        (error: Error) => failing(context.fail(error).message),
      );
  }
  const after = (work: () => Promise<Command>): Promise<Command> =>
    context.unobserved(work).catch((error: Error) => failing(context.fail(error).message));
  if (!server.isPrivate && !aimsAtUs && isKeyspaceCommand(command))
    return after(() => toRealChannels(command, (wanted) => server.databaseFor(wanted)));
  if (UPKEEP.test(name)) return undefined;
  if (name === 'CLUSTER' || name === 'SENTINEL') {
    const error = new TestbedError(
      `redis() cannot stand in for Redis ${name === 'CLUSTER' ? 'Cluster' : 'Sentinel'}: it is one plain server.\n` +
        `Have the app make a plain client in tests, by configureEnvironment() or services.replace().`,
    );
    return failing(context.fail(error).message);
  }
  if (context.isLate()) {
    const refusal = `refused a ${name} of a test that has ended. Wait for it with t.settled().`;
    context.note(
      `${refusal}\nIt was: ${safeLine(command.slice(0, 8).join(' '), 120)}${LISTENS.test(name) ? `\n${LISTENER_ADVICE}` : ''}`,
    );
    return failing(`nest-testbed: ${refusal}`);
  }
  const shifted = clockOffsetMs && inRealTime(name, command, clockOffsetMs);
  if (shifted) return shifted;
  const action = name === 'CONFIG' ? String(command[1]).toUpperCase() : '';
  const settings = command.slice(2).flatMap((part, at) => (at % 2 === 0 ? String(part).toLowerCase() : []));
  if (action === 'SET') return after(() => beforeConfigSet(settings).then(() => command));
  if (server.isPrivate) return undefined;
  if (name === 'FLUSHALL')
    return [
      'EVAL',
      `for _, n in ipairs(ARGV) do redis.call('SELECT', n) redis.call('FLUSHDB') end return redis.status_reply('OK')`,
      0,
      ...databases.values(),
    ];
  const copiesOut = name === 'COPY' && command.slice(3).some((part) => String(part).toUpperCase() === 'DB');
  if (!SERVER_WIDE.test(name) && !copiesOut && action !== 'REWRITE') return undefined;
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
