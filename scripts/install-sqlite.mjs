// better-sqlite3 may have to be compiled, which takes minutes. Only the tests and the benchmark need it,
// so they install it, and `npm ci` does not.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';

if (!existsSync('node_modules/better-sqlite3'))
  execSync('npm install --no-save --no-audit --no-fund better-sqlite3@12.11.1', { stdio: 'inherit' });
