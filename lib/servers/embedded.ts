import { spawn, type ChildProcess } from 'node:child_process';
import { createHash, randomUUID } from 'node:crypto';
import { existsSync, linkSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { libraryFolder } from '../node/call-sites.js';
import { sleep, waitedMs, within } from '../node/real-time.js';
import { TestbedError } from '../core/errors.js';
import { readJson } from '../project/read-json.js';
import { nodeZone } from '../node/time-zone.js';
import { hooks } from '../fence/hooks.js';
import type { Undo, UndoStack } from '../core/undo-stack.js';
import { makeServerFolder, projectFolder, serverCacheFolder } from './cache-folder.js';
import { lockPath, SERVER_KINDS, type Answer, type KeeperLock } from './keeper-protocol.js';
import { parseLocation, type Location } from './location.js';
import { isAlive, mayWorkIn } from './processes.js';
import type { Family } from './server-kind.js';

/** Changes when a server's data is set up differently, so that old data is never used. */
const DATA_FORMAT = 4;
const JOIN_LIMIT_MS = 60_000;
const GREETING_LIMIT_MS = 15_000;
const LOOK_MS = 500;

interface Membership {
  answer: Answer;
  socket: Socket;
  closed: Promise<unknown>;
}

/** Resolves to 'stale' if no keeper is behind the lock, and to 'gone' if it is just stopping. */
function ask(lock: Partial<KeeperLock> | undefined, limitMs: number): Promise<Membership | 'stale' | 'gone'> {
  if (!lock?.port || !isAlive(lock.pid ?? 0)) return Promise.resolve('stale');
  const socket = hooks.asOwn(() => connect(lock.port!, '127.0.0.1')).setEncoding('utf8');
  let deadline = waitedMs() + GREETING_LIMIT_MS;
  // After a long compile the timer fires before the answer is read, which is no silence of the keeper's.
  socket
    .setTimeout(LOOK_MS)
    .on('timeout', () => (waitedMs() < deadline ? socket.setTimeout(LOOK_MS) : socket.destroy()));
  const closed = new Promise((resolve) => socket.on('error', () => {}).once('close', resolve));
  let received = '';
  let greeted = false;
  return new Promise((resolve) => {
    void closed.then(() => resolve(greeted ? 'gone' : 'stale'));
    socket.on('data', (data: string) => {
      const [greeting, answer, rest] = (received += data).split('\n');
      if (answer === undefined) return;
      if (greeting !== lock.id) return void socket.destroy();
      if (!greeted) socket.write(lock.secret ?? '');
      [greeted, deadline] = [true, waitedMs() + limitMs];
      if (rest !== undefined)
        resolve({ answer: JSON.parse(answer) as Answer, socket: socket.setTimeout(0), closed });
    });
  });
}

/** Another process may have removed the stale lock, and a new keeper have taken its place, since it was read. */
function removeStale(path: string, stale: Partial<KeeperLock> | undefined): void {
  const aside = `${path}.${randomUUID()}`;
  try {
    if (readJson<KeeperLock>(path)?.id !== stale?.id) return;
    renameSync(path, aside);
    if (readJson<KeeperLock>(aside)?.id !== stale?.id) linkSync(aside, path);
  } catch {
    // It is gone already.
  } finally {
    rmSync(aside, { force: true, recursive: true });
  }
}

function startKeeper(family: Family, program: string, home: string, zone: string): ChildProcess {
  const script = join(projectFolder(libraryFolder.replace(/[\\/]cjs$/, '')), 'dist/cjs/servers/keeper.js');
  // Detached, so that Ctrl-C on the tests leaves it the time to stop the server. The runner's flags are not for it,
  // and extra certificates, which it has no use for, would double Node's start.
  const env = {
    ...process.env,
    NODE_OPTIONS: '',
    NODE_V8_COVERAGE: '',
    NODE_EXTRA_CA_CERTS: undefined,
    TZ: zone,
  };
  const keeper = hooks.asOwn(() =>
    spawn(process.execPath, [script, family, program, home], {
      cwd: home,
      env,
      detached: true,
      stdio: 'ignore',
      windowsHide: true,
    }),
  );
  keeper.on('error', () => {}).unref();
  return keeper;
}

const warmed = new Set<Family>();

/**
 * Starts the database servers that the project has used before, so that they come up while the app is imported.
 * They stay until this process ends, and so are not started again between two suites or two runs of a watch mode.
 */
export async function warmEmbedded(): Promise<void> {
  if (process.env.TESTBED_DATABASE_URL) return;
  const used = existsSync(serverCacheFolder()) ? readdirSync(serverCacheFolder()) : [];
  const families = (['postgres', 'mysql'] as const).filter(
    (family) => !warmed.has(family) && used.some((name) => name.startsWith(`${family}-`)),
  );
  for (const family of families) warmed.add(family);
  // The zone that the suites will have may come from their variables, which are not in force yet.
  const zone = readJson<{ zone: string }>(lastZonePath())?.zone;
  // A suite that needs the server reports what is wrong with it.
  await Promise.allSettled(
    families.map((family) => joinKeeper(family, (_, socket) => socket.unref(), { zone })),
  );
}

const lastZonePath = (): string => join(serverCacheFolder(), 'last-zone.json');

/** A server takes its time zone as it starts, so each zone has a server of its own. */
export async function joinEmbedded(
  family: Location['family'],
  undo: UndoStack,
  program?: string,
): Promise<Location> {
  const zone = nodeZone();
  const url = await joinKeeper(family, (step) => undo.push(step), { zone, program });
  if (readJson<{ zone: string }>(lastZonePath())?.zone !== zone)
    writeFileSync(lastZonePath(), JSON.stringify({ zone }));
  return parseLocation(url, 'the embedded server');
}

/** Joins the project's embedded server of that family, and starts it if it is not running. Gives its URL. */
export async function joinKeeper(
  family: Family,
  onStop: (step: Undo, socket: Socket) => void,
  {
    zone = 'UTC',
    place = 0,
    program = SERVER_KINDS[family].find(),
  }: { zone?: string; place?: number; program?: string } = {},
): Promise<string> {
  const kind = SERVER_KINDS[family];
  const build = createHash('sha256').update(
    [
      DATA_FORMAT,
      program,
      statSync(program).size,
      process.getuid?.(),
      zone,
      place,
      kind.isPrivate && randomUUID(),
    ].join(),
  );
  const home = makeServerFolder(`${family}-${build.digest('hex').slice(0, 8)}`);
  const path = lockPath(home);
  let keeper: ChildProcess | undefined;
  for (const deadline = waitedMs() + JOIN_LIMIT_MS; waitedMs() < deadline; await sleep(3)) {
    if (!existsSync(path)) {
      if (keeper?.exitCode !== null || keeper.signalCode) keeper = startKeeper(family, program, home, zone);
      continue;
    }
    const lock = readJson<KeeperLock>(path);
    const outcome = await ask(lock, Math.max(deadline - waitedMs(), 1));
    // It is in another network, or is stalled. A second keeper in its folder would end a server that is in use.
    if (outcome === 'stale' && mayWorkIn(home, lock?.pid ?? 0) && readJson<KeeperLock>(path)?.id === lock?.id)
      return joinKeeper(family, onStop, { zone, program, place: place + 1 });
    if (outcome === 'stale') removeStale(path, lock);
    if (typeof outcome === 'string') continue;
    const { answer, socket, closed } = outcome;
    onStop(async () => {
      socket.end();
      await within(30_000, closed);
      socket.destroy();
    }, socket);
    if ('url' in answer) return answer.url;
    throw new TestbedError(
      `the embedded database server did not start: ${answer.error}\nTESTBED_${family === 'redis' || family === 'mongo' ? family.toUpperCase() : 'DATABASE'}_URL can name another.`,
    );
  }
  throw new TestbedError(
    `the embedded database server did not answer in ${JOIN_LIMIT_MS / 1000} s. Run \`npx nest-testbed clean\`, or delete ${home}.`,
  );
}
