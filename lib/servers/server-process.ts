import { spawn, type ChildProcess } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, lstatSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { createServer, type AddressInfo } from 'node:net';
import { basename, join, sep } from 'node:path';
import { within } from '../node/real-time.js';
import { readJson } from '../project/read-json.js';
import { lockPath } from './keeper-protocol.js';
import { killOrphanedServers, serverAccount } from './processes.js';
import type { Command, Instance, ServerKind } from './server-kind.js';

/** Written at a clean stop. Data that does not match it is thrown away, as it was written without fsync. */
interface Seal {
  name: string;
  listing: string;
}

interface Running {
  child: ChildProcess;
  command: Command;
}

/** Node's own recursive listing takes several times as long. */
const filesIn = (folder: string): string[] =>
  readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = folder + sep + entry.name;
    return entry.isDirectory() ? filesIn(path) : entry.isFile() ? path : [];
  });

/** Changes with the name, size or time of any file. */
function listingOf(folder: string): string {
  const lines = filesIn(folder).map((path) => {
    const { size, mtimeMs, uid } = lstatSync(path);
    return `${path.slice(folder.length)} ${size} ${mtimeMs} ${uid}`;
  });
  return createHash('sha256').update(lines.toSorted().join('\n')).digest('hex');
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

/** An embedded server with its data, which stays in `home` from run to run. */
export class ServerProcess {
  /** Resolves when a server that had started is gone. */
  exited: Promise<unknown> = new Promise(() => {});
  #running: Running | undefined;
  #hangs = false;
  #folder = '';
  readonly #sealPath: string;

  constructor(
    private readonly kind: ServerKind,
    private readonly program: string,
    private readonly home: string,
    private readonly readyLimitMs = 25_000,
  ) {
    this.#sealPath = join(home, 'seal.json');
  }

  /** Gives the server's URL. */
  async start(): Promise<string> {
    const kept = await this.#keptInstance();
    if (kept) {
      try {
        return await this.#launch(kept);
      } catch {
        // Damaged in a way that the seal does not show.
      }
    }
    const instance = await this.#newInstance();
    // Another process may take the port between our look and the server's bind.
    return this.#launch(instance).catch((error: unknown) =>
      this.#hangs ? Promise.reject(error) : this.#launch(instance),
    );
  }

  async #keptInstance(): Promise<Instance | undefined> {
    const seal = readJson<Seal>(this.#sealPath);
    await rm(this.#sealPath, { force: true, recursive: true });
    try {
      const folder = join(this.home, basename(seal!.name!));
      return listingOf(folder) === seal!.listing ? this.#instanceIn(folder) : undefined;
    } catch {
      return undefined;
    }
  }

  #instanceIn(folder: string): Instance {
    this.#folder = folder;
    const program = this.kind.prepare?.(this.program, folder) ?? this.program;
    return { program, folder, password: readFileSync(join(folder, 'password'), 'utf8') };
  }

  async #newInstance(): Promise<Instance> {
    await this.#discard();
    // A new name, so that a server whose keeper was killed cannot take this folder for its own.
    const folder = join(this.home, randomBytes(4).toString('hex'));
    const { uid, gid } = serverAccount;
    mkdirSync(folder, { mode: 0o700 });
    writeFileSync(join(folder, 'password'), randomBytes(24).toString('hex'));
    if (uid && gid) chownSync(folder, uid, gid);
    const instance = this.#instanceIn(folder);
    await this.kind.initialize(instance, async (program, args) => {
      const { child, output } = this.#spawn(program, args);
      if (!(await within(this.readyLimitMs * 2, once(child, 'close')))) child.kill('SIGKILL');
      if (child.exitCode === 0) return output();
      throw new Error(`${basename(program)} failed:\n${output()}`);
    });
    return instance;
  }

  async #discard(): Promise<void> {
    killOrphanedServers(this.home);
    for (const name of readdirSync(this.home)) {
      const path = join(this.home, name);
      if (!path.startsWith(lockPath(this.home)))
        await rm(path, { recursive: true, force: true, maxRetries: 5 });
    }
  }

  #spawn(program: string, args: string[]): { child: ChildProcess; output(): string } {
    // The user's PG* and MYSQL_* variables are about their own servers.
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(PG|MYSQL|MARIADB|LC_|LANG)/.test(name),
    );
    const env = { ...Object.fromEntries(inherited), LC_ALL: 'C', TMPDIR: this.#folder };
    const child = spawn(program, args, {
      ...serverAccount,
      cwd: this.#folder,
      env,
      stdio: ['ignore', 'pipe', 'pipe'],
      windowsHide: true,
    });
    let tail = '';
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (data) => (tail = (tail + data).slice(-2000)));
    return { child, output: () => tail };
  }

  async #launch(instance: Instance): Promise<string> {
    const port = await freePort();
    const command = this.kind.command(instance, port, process.platform);
    const { child, output } = this.#spawn(command.program, command.args);
    const exited = once(child, 'exit');
    const name = basename(instance.program);
    const ready = new Promise<void>((resolve, reject) => {
      const look = (data: Buffer): void => void (this.kind.ready.test(String(data) + output()) && resolve());
      for (const stream of [child.stdout!, child.stderr!]) stream.on('data', look);
      exited.then(
        ([code]) =>
          command.detaches && code === 0 ? resolve() : reject(new Error(`${name} exited:\n${output()}`)),
        reject,
      );
    });
    if (!(await within(this.readyLimitMs, ready))) {
      child.kill('SIGKILL');
      await exited;
      this.#hangs = true;
      throw new Error(`${name} was not ready in ${this.readyLimitMs / 1000} s:\n${output()}`);
    }
    this.#running = { child, command };
    if (!command.detaches) this.exited = exited;
    this.kind.started?.(instance);
    return this.kind.url(instance.password, port);
  }

  /** Resolves to whether it stopped cleanly. */
  async #askToStop({ child, command: { stop, detaches } }: Running): Promise<boolean> {
    if (!detaches && (child.exitCode !== null || child.signalCode)) return false;
    const asker = typeof stop === 'string' ? undefined : this.#spawn(stop.program, stop.args).child;
    if (typeof stop === 'string') child.kill(stop);
    const last = detaches ? asker! : child;
    asker?.on('error', () => {});
    if (!(await within(20_000, once(last, 'exit')).catch(() => false))) last.kill('SIGKILL');
    return last.exitCode === 0;
  }

  /** Keeps the data only if the server was running and stops cleanly. */
  async stop(): Promise<void> {
    if (!this.#running || !(await this.#askToStop(this.#running))) return this.#discard();
    const seal: Seal = { name: basename(this.#folder), listing: listingOf(this.#folder) };
    writeFileSync(this.#sealPath, JSON.stringify(seal));
  }
}
