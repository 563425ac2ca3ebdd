// A keyspace channel has a database's number in its name. On a server that others use, the app's numbers are not the real ones.
import { Reader, type Command, type Value } from './protocol.js';

const CHANNEL = /^(__key(?:space|event)@)(\d+)(__.*)$/s;

export const isKeyspaceCommand = ([name, ...channels]: Buffer[]): boolean =>
  /^P?(UN)?SUBSCRIBE$/i.test(String(name)) && channels.some((channel) => String(channel).startsWith('__key'));

/** The command with the channels of the databases that stand for the app's. */
export function toRealChannels(
  command: Buffer[],
  databaseFor: (wanted: number) => Promise<number>,
): Promise<Command> {
  return Promise.all(
    command.map(async (part) => {
      const [, head, number, tail] = CHANNEL.exec(String(part)) ?? [];
      return head ? `${head}${await databaseFor(Number(number))}${tail}` : part;
    }),
  );
}

/** Makes a function that gives what the server sends the app's numbers, and drops the events of others' databases. */
export function withAppChannels(databases: () => Map<number, number>): (chunk: Buffer) => Buffer {
  const reader = new Reader();
  function translate({ value, bytes }: { value: Value; bytes: Buffer }): Buffer {
    const parts = Array.isArray(value) ? value : [];
    if (!/^p?(message|(un)?subscribe)$/.test(String(parts[0]))) return bytes;
    let text = bytes.toString('latin1');
    for (const part of parts.slice(1, String(parts[0]) === 'pmessage' ? 3 : 2)) {
      const real = Buffer.isBuffer(part) ? part.toString('latin1') : '';
      const [, head, number, tail] = CHANNEL.exec(real) ?? [];
      const wanted = [...databases()].find(([, each]) => each === Number(number))?.[0];
      if (head && wanted === undefined) return Buffer.alloc(0);
      const own = `${head}${wanted}${tail}`;
      if (head) text = text.replace(`$${real.length}\r\n${real}`, () => `$${own.length}\r\n${own}`);
    }
    return Buffer.from(text, 'latin1');
  }
  return (chunk) => Buffer.concat(reader.read(chunk).map(translate));
}
