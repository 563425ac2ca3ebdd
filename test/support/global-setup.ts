import { hasMariaDb } from './machine.js';

export default function setup() {
  if (hasMariaDb) return;
  if (process.env.CI) throw new Error('CI must run the MariaDB tests: install mariadb-server.');
  console.warn('No mariadbd on this machine: the MariaDB cases in test/database/ are left out.');
}
