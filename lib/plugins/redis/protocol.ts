export type Command = Array<string | number | Buffer>;

export function encode(command: Command): Buffer {
  const parts = command.map((part) => (Buffer.isBuffer(part) ? part : Buffer.from(String(part))));
  const head = (text: string): Buffer => Buffer.from(`${text}\r\n`);
  return Buffer.concat([
    head(`*${parts.length}`),
    ...parts.flatMap((part) => [head(`$${part.length}`), part, head('')]),
  ]);
}

/** An error reply is an `Error`, a bulk string a `Buffer`. */
export type Value = string | number | Buffer | Error | null | Value[];

function parse(data: Buffer, from: number): { value: Value; end: number } | undefined {
  const lineEnd = data.indexOf('\r\n', from);
  if (lineEnd < 0) return undefined;
  const [type, text] = [String.fromCharCode(data[from]!), data.toString('utf8', from + 1, lineEnd)];
  let end = lineEnd + 2;
  if (type === '-' || type === ':') return { value: type === '-' ? new Error(text) : Number(text), end };
  if (!'$=*>~%'.includes(type)) return { value: type === '+' ? text : type + text, end };
  const size = Number(text) * (type === '%' ? 2 : 1);
  if (size < 0) return { value: null, end };
  if (type === '$' || type === '=')
    return data.length < end + size + 2
      ? undefined
      : { value: data.subarray(end, end + size), end: end + size + 2 };
  const items: Value[] = [];
  while (items.length < size) {
    const item = parse(data, end);
    if (!item) return undefined;
    items.push(item.value);
    end = item.end;
  }
  return { value: items, end };
}

/** Cuts a stream of RESP, in which commands are sent too, into whole values. */
export class Reader {
  #rest: Buffer = Buffer.alloc(0);

  read(chunk: Buffer): Array<{ value: Value; bytes: Buffer }> {
    const data = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk;
    const values = [];
    let from = 0;
    for (let next = parse(data, 0); next; next = parse(data, from)) {
      values.push({ value: next.value, bytes: data.subarray(from, next.end) });
      from = next.end;
    }
    this.#rest = data.subarray(from);
    return values;
  }
}
