import { literalAt, type Syntax } from '../../sql/statement.js';

/** A statement of a file, or a command of `psql`, which starts with a backslash. */
interface Piece {
  sql: string;
  /** Of its first word, from 1. */
  line: number;
}

const ROUTINE = /^CREATE\b[^(]*?\b(TRIGGER|PROCEDURE|FUNCTION|EVENT)\b/i;
const WORD = /[\p{L}_][\p{L}\d_$]*/uy;
const COMMAND = { standard: /\\[^\n]*/y, mysql: /DELIMITER[ \t]+(\S+)[^\n]*|\/\*M!999999\\-[^]*?\*\//iy };

function at(pattern: RegExp, text: string, place: number): RegExpExecArray | null {
  pattern.lastIndex = place;
  return pattern.exec(text);
}

/** How a word changes the number of open blocks in the body of a routine. */
function blocksOpenedBy(word: string, text: string, end: number, previous: string): number {
  if (word === 'BEGIN' || (word === 'CASE' && previous !== 'END')) return 1;
  return word === 'END' && !at(/\s+(IF|LOOP|WHILE|REPEAT)\b/iy, text, end) ? -1 : 0;
}

/** Cuts a file into statements as `psql` or `mysql` does. A routine's body needs no DELIMITER, but may have one. */
export function splitScript(text: string, syntax: Syntax): Piece[] {
  const pieces: Piece[] = [];
  let [delimiter, start, depth, previous] = [';', -1, 0, ''];
  let [line, counted] = [1, 0];
  const add = (from: number, to: number): void => {
    for (; counted < from; counted++) if (text[counted] === '\n') line++;
    pieces.push({ sql: text.slice(from, to).trim(), line });
  };
  for (let place = 0; place < text.length;) {
    const command = start < 0 ? at(COMMAND[syntax], text, place) : null;
    if (command) {
      if (syntax === 'standard') add(place, place + command[0].length);
      delimiter = command[1] ?? delimiter;
      place += command[0].length;
    } else if (text.startsWith(delimiter, place) && (depth <= 0 || delimiter !== ';')) {
      if (start >= 0) add(start, place);
      [start, depth, place] = [-1, 0, place + delimiter.length];
    } else {
      const literal = literalAt(text, place, syntax);
      // A delimiter such as $$ may follow a word at once.
      const word = literal ? undefined : at(WORD, text, place)?.[0].split(delimiter)[0];
      const token = literal || word || text[place]!;
      if (start < 0 && !/^(\s|--|#|\/\*(?!M?!))/.test(token)) start = place;
      place += token.length;
      if (token === '(' || token === ')') depth += syntax === 'standard' ? (token === '(' ? 1 : -1) : 0;
      if (!word) continue;
      const opened = blocksOpenedBy(word.toUpperCase(), text, place, previous);
      if (
        opened !== 0 &&
        text[place - word.length - 1] !== '.' &&
        ROUTINE.test(text.slice(start, start + 500)) &&
        (syntax === 'mysql' || /\bBEGIN\s+ATOMIC\b/i.test(text.slice(start, place + 20)))
      )
        depth += opened;
      previous = word.toUpperCase();
    }
  }
  if (start >= 0) add(start, text.length);
  return pieces;
}
