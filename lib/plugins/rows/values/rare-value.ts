import type { ColumnType } from '../catalog/table.js';

const bytes = (n: number, count: number): number[] =>
  Array.from({ length: count }, (_, place) => Math.floor(n / 256 ** (count - 1 - place)) % 256);
const hex = (n: number, count: number): string => Buffer.from(bytes(n, count)).toString('hex');
const address = (n: number): string => `10.${bytes(n, 3).join('.')}`;

/** MySQL's own form of a shape: a reference system, then the shape in the OGC's binary form. */
function mysqlShape(code: number, counts: number[], coordinates: number[]): Buffer {
  return Buffer.concat([
    Buffer.from([0, 0, 0, 0, 1]),
    Buffer.from(Uint32Array.from([code, ...counts]).buffer),
    Buffer.from(Float64Array.from(coordinates).buffer),
  ]);
}

type Sample = (n: number, type: ColumnType) => unknown;

const vector: Sample = (n, { length = 1 }) => `[${Array.from({ length }, (_, place) => (place ? 0 : n))}]`;

const POSTGRES: Record<string, Sample> = {
  inet: address,
  cidr: (n) => `${address(n)}/32`,
  macaddr: (n) => `02${hex(n, 5)}`,
  macaddr8: (n) => `02${hex(n, 7)}`,
  interval: (n) => `${n} days`,
  tsvector: (n) => `word${n}`,
  tsquery: (n) => `word${n}`,
  ltree: (n) => `node${n}`,
  hstore: (n) => `n=>${n}`,
  xml: (n) => `<row n="${n}"/>`,
  jsonpath: (n) => `$[${n}]`,
  pg_lsn: (n) => `0/${n}`,
  char: (n) => (n % 36).toString(36),
  point: (n) => `(${n},0)`,
  line: (n) => `{1,1,${n}}`,
  lseg: (n) => `[(0,0),(${n},1)]`,
  box: (n) => `(0,0),(${n},1)`,
  path: (n) => `[(0,0),(${n},1)]`,
  polygon: (n) => `((0,0),(${n},0),(0,1))`,
  circle: (n) => `<(0,0),${n}>`,
  cube: (n) => `(${n})`,
  multirange: () => '{}',
  record: (_, { length = 1 }) => `(${','.repeat(length - 1)})`,
  vector,
  halfvec: vector,
};

const MYSQL: Record<string, Sample> = {
  year: (n) => 1901 + ((n + 123) % 255),
  inet4: address,
  inet6: (n) => `::ffff:${address(n)}`,
  point: (n) => mysqlShape(1, [], [n, 0]),
  geometry: (n) => mysqlShape(1, [], [n, 0]),
  linestring: (n) => mysqlShape(2, [2], [0, 0, n, 1]),
  polygon: (n) => mysqlShape(3, [1, 4], [0, 0, n, 0, 0, 1, 0, 0]),
};

/** The values of a type that only one engine has. `bound` gives those of a range's ends. */
export function rareValue(
  type: ColumnType,
  bound: ((n: number) => unknown) | undefined,
): ((n: number) => unknown) | undefined {
  if (bound) return (n) => `["${bound(n)}","${bound(n + 1)}")`;
  // Only PostgreSQL's rare types have a cast.
  const sample = (type.cast ? POSTGRES : MYSQL)[type.name];
  return sample && ((n) => sample(n, type));
}
