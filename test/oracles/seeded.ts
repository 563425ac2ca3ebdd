// What all oracles take for a longer run by hand.
function wholeNumber(name: string, usual: number): number {
  const value = Number(process.env[name] || usual);
  if (!Number.isSafeInteger(value) || value < 0)
    throw new Error(`${name} is "${process.env[name]}". Give it a whole number.`);
  return value;
}

export const seed = wholeNumber('ORACLE_SEED', 1);

/** How many random steps an oracle takes. */
export const countOr = (usual: number): number => wholeNumber('ORACLE_COUNT', usual);
