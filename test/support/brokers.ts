import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from './free-port.js';

// By the file, as rabbitmq-server has no --version and would start.
const find = (name: string) =>
  [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
    .map((folder) => join(folder, name))
    .find(existsSync);

const [rabbitMq, epmd, nats] = ['rabbitmq-server', 'epmd', 'nats-server'].map(find);

export const hasRabbitMq = !!rabbitMq && !!epmd;
export const hasNats = !!nats;

export interface RealBroker {
  url: string;
  stop(): Promise<void>;
}

const listens = (port: number) =>
  new Promise<boolean>((resolve) => {
    const socket = connect(port, '127.0.0.1', () => (socket.destroy(), resolve(true)));
    socket.on('error', () => resolve(false));
  });

/** Starts a server in a process group of its own, and gives the function that ends the group. */
async function serve(program: string, args: string[], port: number, env: object = {}) {
  const child = spawn(program, args, { env: { ...process.env, ...env }, detached: true });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data));
  const closed = once(child, 'close');
  const kill = () =>
    void (child.exitCode === null && !child.signalCode && process.kill(-child.pid!, 'SIGKILL'));
  const stop = async () => void (process.off('exit', kill), kill(), await closed);
  process.on('exit', kill);
  for (const deadline = Date.now() + 100_000; !(await listens(port)); await sleep(100)) {
    if (child.exitCode === null && Date.now() < deadline) continue;
    await stop();
    throw new Error(`${program} did not start:\n${output}`);
  }
  return stop;
}

export async function startNats(): Promise<RealBroker> {
  const port = await freePort();
  return {
    url: `nats://127.0.0.1:${port}`,
    stop: await serve(nats!, ['-a', '127.0.0.1', '-p', `${port}`], port),
  };
}

export async function startRabbitMq(): Promise<RealBroker> {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-rabbitmq-'));
  const [port, epmdPort, distributionPort] = [await freePort(), await freePort(), await freePort()];
  const stops = [async () => rmSync(folder, { recursive: true, force: true })];
  const stop = async () => {
    for (const each of stops.toReversed()) await each();
  };
  writeFileSync(join(folder, 'rabbitmq.conf'), `listeners.tcp.1 = 127.0.0.1:${port}\n`);
  writeFileSync(join(folder, 'plugins'), '[].\n');
  writeFileSync(join(folder, 'inetrc'), '{lookup, [file]}.\n{host, {127,0,0,1}, ["localhost"]}.\n');
  const env = {
    HOME: folder,
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: `${epmdPort}`,
    ERL_INETRC: join(folder, 'inetrc'),
    ERL_CRASH_DUMP: join(folder, 'crash.dump'),
    RABBITMQ_NODENAME: `testbed${port}@localhost`,
    RABBITMQ_DIST_PORT: `${distributionPort}`,
    RABBITMQ_CONF_ENV_FILE: join(folder, 'none.conf'),
    RABBITMQ_CONFIG_FILE: join(folder, 'rabbitmq.conf'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, 'plugins'),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: join(folder, 'log'),
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
      '-kernel inet_dist_use_interface {127,0,0,1} -start_epmd false +S 1:1',
  };
  try {
    // Left to itself, Erlang would start an epmd that outlives it.
    stops.push(await serve(epmd!, ['-address', '127.0.0.1', '-port', `${epmdPort}`], epmdPort));
    stops.push(await serve(rabbitMq!, [], port, env));
  } catch (error) {
    await stop();
    throw error;
  }
  return { url: `amqp://127.0.0.1:${port}`, stop };
}
