// better-sqlite3 may have to be compiled, which takes minutes. Only the tests and the benchmark need it,
// so they install it, and `npm ci` does not. It gets a folder of its own, as npm leaves an optional peer out.
import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

const [home, link] = [resolve('node_modules/.sqlite'), 'node_modules/better-sqlite3'];

if (!existsSync(link)) {
  mkdirSync(home, { recursive: true });
  writeFileSync(`${home}/package.json`, '{ "dependencies": { "better-sqlite3": "12.11.1" } }');
  execSync('npm install --no-audit --no-fund', { cwd: home, stdio: 'inherit' });
  rmSync(link, { force: true });
  symlinkSync(`${home}/node_modules/better-sqlite3`, link, 'junction');
}
