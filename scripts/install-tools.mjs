// The packages of scripts/tools are large, or have to be compiled, and the sample needs none of them.
// So the tests, the stacks and the benchmark install them, and `npm ci` does not.
import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

const home = resolve('scripts/tools');
const lock = readFileSync(join(home, 'package-lock.json'), 'utf8');
const installed = join(home, 'node_modules/.installed');
const stamp = `${process.versions.modules}\n${lock}`;

if (!existsSync(installed) || readFileSync(installed, 'utf8') !== stamp) {
  execSync('npm ci --no-audit --no-fund --loglevel=error', { cwd: home, stdio: 'inherit' });
  writeFileSync(installed, stamp);
}

for (const name of Object.keys(JSON.parse(lock).packages[''].dependencies)) {
  const link = join('node_modules', name);
  mkdirSync(dirname(link), { recursive: true });
  rmSync(link, { force: true, recursive: true });
  symlinkSync(join(home, link), link, 'junction');
}
