// The rows are those of the table in docs/architecture.md.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { destinationOf } from '../../lib/database/routing/rule.js';

const at = (port: number, database?: string, more = {}) => ({
  family: 'postgres',
  host: 'localhost',
  port,
  database,
  ...more,
});
const [shop, test] = [at(5432, 'shop'), at(7000, 'testbed_a_1', { user: 'us', password: 'x' })];
const FACTS = {
  databases: [{ addresses: [shop], test }],
  likely: [],
  allowed: [],
  others: [],
  inPlace: false,
  hasUrlVariable: false,
  needsSchema: false,
};
const bare = (address: object, more = {}) => ({ address, isMovable: false, ...more });
const other = { address: at(5432, 'other') };
const free = { isTaken: false, isLeftAlone: false };
const refused = (because: string) => ({ to: 'refused', because });
const MOVED = { to: 'test database', at: 0 };

const ROWS: Array<[row: number, request: object, facts: object, decision: object | string]> = [
  [1, { address: shop }, { building: { addresses: [test, shop] } }, 'the build'],
  [1, other, { building: { addresses: [test], otherAddresses: 'are moved' } }, 'the build'],
  [1, other, { building: { addresses: [test], otherAddresses: 'are refused' } }, refused('not being built')],
  [2, { address: { ...test, database: 'testbed_a_9' } }, {}, MOVED],
  [2, { address: test, caller: 'test' }, {}, 'test server'],
  [3, bare(at(6543)), {}, 'ask'],
  [4, { address: shop, caller: 'outsider' }, {}, refused('not running')],
  [4, { address: at(6543, 'shop'), caller: 'leftover' }, {}, refused('not running')],
  [5, bare(at(5432), {}), { inPlace: true }, 'test server'],
  [5, { address: shop, caller: 'test' }, { inPlace: true }, 'test server'],
  [6, { address: { ...shop, host: '::1' } }, {}, MOVED],
  [6, { address: at(6543, 'shop') }, {}, MOVED],
  [6, { address: at(6543, 'shop') }, { allowed: [{ host: 'localhost', port: 0 }] }, MOVED],
  [7, bare({ host: '127.0.0.1', port: 5432 }), {}, refused('cannot be moved')],
  [7, bare(at(6543, 'shop')), {}, refused('cannot be moved')],
  [7, { address: shop }, { databases: [{ addresses: [shop], forbidden: true }] }, refused('cannot be moved')],
  [8, bare({ host: 'example.test', port: 443 }), { needsSchema: true }, 'its own address'],
  [8, other, { schemas: [{ ...free, name: 'other', isLeftAlone: true }] }, 'its own address'],
  [9, { ...other, caller: 'leftover' }, { schemas: [free] }, refused('not running')],
  [9, { ...other, caller: 'outsider' }, { schemas: [free] }, 'its own address'],
  [10, other, { schemas: [free] }, { to: 'schema', at: 0 }],
  [10, other, { schemas: [{ ...free, isTaken: true }] }, refused('which schema')],
  [
    10,
    { ...other, caller: 'test', isHandMade: true },
    { schemas: [{ ...free, isTaken: true }] },
    'its own address',
  ],
  [
    10,
    { address: at(6543, 'shop') },
    { schemas: [{ ...free, name: 'shop', server: at(6543) }] },
    { to: 'schema', at: 0 },
  ],
  [11, other, { dataSource: 'possible' }, 'wait'],
  [11, { ...other, hasWaited: true }, { dataSource: 'pending' }, 'held back'],
  [
    11,
    { ...other, hasWaited: true },
    { dataSource: 'pending', likely: [other.address] },
    'new test database',
  ],
  [11, bare(other.address, { hasWaited: true }), { dataSource: 'pending' }, refused('too early')],
  [
    11,
    bare(other.address, { hasWaited: true }),
    { dataSource: 'pending', allowed: [other.address] },
    'its own address',
  ],
  [
    11,
    bare(other.address, { hasWaited: true }),
    { dataSource: 'pending', allowed: [other.address], likely: [other.address] },
    refused('too early'),
  ],
  [12, other, { needsSchema: true }, refused('no schema')],
  [13, other, {}, 'its own address'],
  [13, { address: at(6543, 'shop') }, { allowed: [{ host: '127.0.0.1', port: 6543 }] }, 'its own address'],
  [13, { address: { ...shop, family: 'mysql', port: 3306 } }, {}, 'its own address'],
];

it.each(ROWS)('decides as row %i says, case %#', (_, request, facts, decision) => {
  expect(
    destinationOf({ isMovable: true, caller: 'app', ...request } as never, { ...FACTS, ...facts } as never),
  ).toEqual(typeof decision === 'string' ? { to: decision } : decision);
});

it('has a case for each row of the manual', () => {
  const rows = Array.from(
    readFileSync('docs/architecture.md', 'utf8').matchAll(/^\| (\d+) +\|/gm),
    ([, row]) => Number(row),
  );
  expect([...new Set(ROWS.map(([row]) => row))]).toEqual(rows);
});

it('imports only downwards between the parts of lib/database', () => {
  const PARTS = [
    'sql',
    'drivers',
    'engines',
    'strategies',
    'test-databases',
    'routing',
    'orms',
    'database-feature',
  ];
  const levelOf = (path: string) => PARTS.indexOf(/^[\w-]*/.exec(path)![0]);
  const files = (readdirSync('lib/database', { recursive: true }) as string[]).filter((name) =>
    name.endsWith('.ts'),
  );
  const upwards = files.flatMap((file) =>
    Array.from(readFileSync(join('lib/database', file), 'utf8').matchAll(/from '(\.[^']*)'/g), ([, name]) =>
      join(dirname(file), name),
    )
      .filter((target) => levelOf(file) < 0 || levelOf(target) > levelOf(file))
      .map((target) => `${file} imports ${target}`),
  );
  expect(upwards).toEqual([]);
});
