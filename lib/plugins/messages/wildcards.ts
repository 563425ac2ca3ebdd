interface Syntax {
  separator: string;
  /** Stands for one word. */
  one: string;
  /** Stands for several words, and for at least `fewest`. */
  many: string;
  fewest: number;
}

const SYNTAXES = {
  rabbitmq: { separator: '.', one: '*', many: '#', fewest: 0 },
  nats: { separator: '.', one: '*', many: '>', fewest: 1 },
  mqtt: { separator: '/', one: '+', many: '#', fewest: 0 },
} satisfies Record<string, Syntax>;

function wordsMatch(syntax: Syntax, [first, ...rest]: string[], words: string[]): boolean {
  if (first === undefined) return words.length === 0;
  if (first !== syntax.many)
    return (
      words.length > 0 && [syntax.one, words[0]].includes(first) && wordsMatch(syntax, rest, words.slice(1))
    );
  for (let taken = syntax.fewest; taken <= words.length; taken++)
    if (wordsMatch(syntax, rest, words.slice(taken))) return true;
  return false;
}

/** Whether a subscription or a binding with this filter gets what is published to the address. */
export function matches(transport: keyof typeof SYNTAXES, filter: string, address: string): boolean {
  const syntax = SYNTAXES[transport];
  return wordsMatch(syntax, filter.split(syntax.separator), address.split(syntax.separator));
}
