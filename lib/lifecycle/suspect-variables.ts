const MOST_SHOWN = 8;

const squeezed = (text: string): string => text.toLowerCase().replaceAll(/[^a-z\d]/g, '');

/**
 * Of the variables that an app found empty, in the order of its reads, those that may have failed its start.
 * These are the ones that it has `said` something about, as `JWT_SECRET` or `jwt.secret`, and else the last ones.
 */
export function suspectVariables(empty: string[], said: string): { names: string[]; others: number } {
  if (empty.length <= MOST_SHOWN) return { names: empty.toSorted(), others: 0 };
  const words = new Set(said.split(/\W+/));
  const text = squeezed(said);
  const named = empty.filter(
    (name) => words.has(name) || (name.includes('_') && text.includes(squeezed(name))),
  );
  if (named.length > 0) return { names: named.toSorted(), others: 0 };
  return { names: empty.slice(-MOST_SHOWN).toSorted(), others: empty.length - MOST_SHOWN };
}
