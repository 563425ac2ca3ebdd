import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import type { Location } from './location.js';

/** What a server is started with. `folder` is its own, and is where its commands run. */
export interface Instance {
  /** The server's executable. */
  program: string;
  folder: string;
  password: string;
}

/** Runs a command as the server's account, and gives its output. */
export type Run = (program: string, args: string[]) => Promise<string>;

/** How to start a server, and how to ask it for a quick, clean stop. On Windows a signal would be a hard kill. */
export interface Command {
  program: string;
  args: string[];
  stop: NodeJS.Signals | { program: string; args: string[] };
  /** The program only starts the server: it exits once that is ready. */
  detaches?: boolean;
}

/** How to find, create and run one kind of embedded server. */
export interface ServerKind {
  /** Each user has a server of its own, of which nothing is kept. */
  isPrivate?: boolean;
  /** The server's executable. Throws, with the choices, if there is none. */
  find(): string;
  /** Gives an executable that the server's account can run, copying it to `folder` if need be. */
  prepare?(program: string, folder: string): string;
  /** Creates the data in `data` under the instance's folder. */
  initialize(instance: Instance, run: Run): Promise<void>;
  command(instance: Instance, port: number, platform: NodeJS.Platform): Command;
  /** Runs each time that it has begun to take connections. */
  started?(instance: Instance): void;
  /** In the output, once it takes connections. */
  ready: RegExp;
  url(password: string, port: number): string;
}

export type Family = Location['family'] | 'redis' | 'mongo';

export const executableName = (name: string, platform = process.platform): string =>
  platform === 'win32' ? `${name}.exe` : name;

/** The first executable with one of the names, on the PATH or in one of `folders`. */
export const findProgram = (names: string[], folders: string[]): string | undefined =>
  programIn(names, [...(process.env.PATH ?? '').split(delimiter), ...folders]);

/** The same without the PATH. */
export function programIn(names: string[], folders: string[]): string | undefined {
  return folders
    .filter(Boolean)
    .flatMap((place) => names.map((name) => join(place, executableName(name))))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

/** The `bin` folders of the versions in these parents, newest first. Each parent has a pattern for their names. */
export function versionedFolders(root: string, parents: Array<[parent: string, name: RegExp]>): string[] {
  const versionOf = (name: string): number => parseFloat(/\d[\d.]*/.exec(name)?.[0] ?? '0');
  return parents
    .map(([parent, pattern]) => ({ parent: isAbsolute(parent) ? parent : join(root, parent), pattern }))
    .filter(({ parent }) => existsSync(parent))
    .flatMap(({ parent, pattern }) =>
      readdirSync(parent)
        .filter((name) => pattern.test(name))
        .map((name) => ({ parent, name })),
    )
    .toSorted((a, b) => versionOf(b.name) - versionOf(a.name))
    .map(({ parent, name }) => join(parent, name, 'bin'));
}

/** Homebrew does not put a versioned formula on the path. */
export const inHomebrew = (formula: RegExp): Array<[string, RegExp]> =>
  ['opt/homebrew/opt', 'usr/local/opt', 'home/linuxbrew/.linuxbrew/opt'].map((parent) => [parent, formula]);

export const OTHER_CHOICES =
  `  - set TESTBED_DATABASE_URL, or use DatabaseServer.at(url), for a server that is running\n` +
  `  - use DatabaseServer.from() to start one, such as a container`;
