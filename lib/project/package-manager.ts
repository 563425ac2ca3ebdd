import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readJson } from './read-json.js';

export const MANAGERS = {
  npm: { add: 'install', dev: '--save-dev', exec: ['npx'] },
  pnpm: { add: 'add', dev: '--save-dev', exec: ['pnpm', 'exec'] },
  yarn: { add: 'add', dev: '--dev', exec: ['yarn'] },
  bun: { add: 'add', dev: '--dev', exec: ['bunx'] },
};

export type PackageManager = keyof typeof MANAGERS;

const LOCK_FILES: Record<string, PackageManager> = {
  'package-lock.json': 'npm',
  'pnpm-lock.yaml': 'pnpm',
  'yarn.lock': 'yarn',
  'bun.lock': 'bun',
  'bun.lockb': 'bun',
};

export function packageManagerOf(folder: string): PackageManager {
  const named = /^(npm|pnpm|yarn|bun)@/.exec(
    String(readJson<{ packageManager: string }>(join(folder, 'package.json'))?.packageManager),
  );
  const locked = Object.entries(LOCK_FILES).find(([file]) => existsSync(join(folder, file)));
  const found = (named?.[1] as PackageManager | undefined) ?? locked?.[1];
  return found ?? (dirname(folder) === folder ? 'npm' : packageManagerOf(dirname(folder)));
}

/** The words that add a package to the project in `root`, which its name then follows. */
export function addCommand(root: string, { dev = true }: { dev?: boolean } = {}): string[] {
  const name = packageManagerOf(root);
  const isWorkspaceRoot = name === 'pnpm' && existsSync(join(root, 'pnpm-workspace.yaml'));
  const flags = [dev && MANAGERS[name].dev, isWorkspaceRoot && '--ignore-workspace-root-check'];
  return [name, MANAGERS[name].add, ...flags.filter((flag) => flag !== false)];
}

/** For an error. Another manager's command would give the project a second lock file. */
export const installLine = (name: string, options?: { dev?: boolean }): string =>
  [...addCommand(process.cwd(), options), name].join(' ');
