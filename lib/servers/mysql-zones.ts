// MySQL knows a time zone by name only from its own tables. Its program that fills them is not in every package.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

const FOLDERS = ['/usr/share/zoneinfo', '/var/db/timezone/zoneinfo'];
const HEADER_BYTES = 44;
const MAX_TIME = 2 ** 31 - 1;

interface Zone {
  transitions: Array<[time: number, type: number]>;
  types: Array<[offset: number, isDst: number]>;
}

/** Reads the second half of a file in the format of RFC 8536, whose times have 64 bits. */
function zoneIn(bytes: Buffer): Zone | undefined {
  if (bytes.toString('latin1', 0, 4) !== 'TZif' || bytes[4] === 0) return undefined;
  const countsAt = (start: number): number[] =>
    [0, 1, 2, 3, 4, 5].map((at) => bytes.readUInt32BE(start + 20 + at * 4));
  const second =
    HEADER_BYTES + countsAt(0).reduce((sum, count, at) => sum + count * [1, 1, 8, 5, 6, 1][at]!, 0);
  const [, , , timeCount = 0, typeCount = 0] = countsAt(second);
  const times = second + HEADER_BYTES;
  const typesAt = times + timeCount * 9;
  const all = Array.from({ length: timeCount }, (_, at): [number, number] => [
    Number(bytes.readBigInt64BE(times + at * 8)),
    bytes[times + timeCount * 8 + at]!,
  ]);
  // MySQL converts no time before 1970, so of the earlier transitions only the last counts.
  const first = Math.max(
    all.findLastIndex(([time]) => time <= 0),
    0,
  );
  return {
    transitions: all
      .slice(first)
      .filter(([time]) => time <= MAX_TIME)
      .map(([time, type]) => [Math.max(time, -MAX_TIME), type]),
    types: Array.from({ length: typeCount }, (_, at) => [
      bytes.readInt32BE(typesAt + at * 6),
      bytes[typesAt + at * 6 + 4]!,
    ]),
  };
}

/** The statements that fill the tables from the machine's zones, each on a line. */
export function timeZoneStatements(): string[] {
  const folder = FOLDERS.find(existsSync);
  const names = (folder ? (readdirSync(folder, { recursive: true }) as string[]) : []).filter(
    (name) =>
      /^[A-Z][\w/+-]*$/.test(name) && statSync(join(folder!, name), { throwIfNoEntry: false })?.isFile(),
  );
  const statements = names.flatMap((name, at) => {
    const zone = zoneIn(readFileSync(join(folder!, name)));
    const insert = (into: string, rows: unknown[][]): string[] =>
      rows.length > 0
        ? [
            `INSERT IGNORE INTO mysql.${into} VALUES ${rows.map((row) => `(${[at + 1, ...row].join()})`).join()};`,
          ]
        : [];
    if (!zone) return [];
    return [
      ...insert('time_zone (Time_zone_id, Use_leap_seconds)', [[`'N'`]]),
      ...insert('time_zone_name (Time_zone_id, Name)', [[`'${name}'`]]),
      ...insert('time_zone_transition (Time_zone_id, Transition_time, Transition_type_id)', zone.transitions),
      ...insert(
        'time_zone_transition_type (Time_zone_id, Transition_type_id, `Offset`, Is_DST)',
        zone.types.map((type, id) => [id, ...type]),
      ),
    ];
  });
  // MariaDB's tables have no transactions, and would wait for the disk after each statement unless they are locked.
  const tables = ['', '_name', '_transition', '_transition_type'].map((end) => `mysql.time_zone${end} WRITE`);
  return [
    'SET autocommit = 0;',
    `LOCK TABLES ${tables.join(', ')};`,
    ...statements,
    'COMMIT;',
    'UNLOCK TABLES;',
  ];
}
