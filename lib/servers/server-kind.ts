import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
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

/** How to find, create and run one kind of embedded server. */
export interface ServerKind {
  /** The server's executable. Throws, with the choices, if there is none. */
  find(): string;
  /** Gives an executable that the server's account can run, copying it to `folder` if need be. */
  prepare?(program: string, folder: string): string;
  /** Creates the data in `data` under the instance's folder. */
  initialize(instance: Instance, run: Run): Promise<void>;
  args(instance: Instance, port: number): string[];
  /** In the output, once it takes connections. */
  ready: RegExp;
  /** Asks for a quick, clean stop. */
  stopSignal: NodeJS.Signals;
  url(password: string, port: number): string;
}

export type Family = Location['family'];

export const executableName = (name: string): string => (process.platform === 'win32' ? `${name}.exe` : name);

/** The first executable with one of the names, on the PATH or in one of `folders`. */
export function findProgram(names: string[], folders: string[], withPath = true): string | undefined {
  const places = [...(withPath ? (process.env.PATH ?? '').split(delimiter) : []), ...folders].filter(Boolean);
  return names
    .flatMap((name) => places.map((place) => join(place, executableName(name))))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

export const OTHER_CHOICES =
  `  - set TESTBED_DATABASE_URL, or use DatabaseServer.at(url), for a server that is running\n` +
  `  - use DatabaseServer.from() to start one, such as a container`;
