/** `JSON.stringify` throws for a bigint, which a row or a column's default may hold. */
export const jsonOf = (value: unknown): string =>
  JSON.stringify(value, (_, each: unknown) => (typeof each === 'bigint' ? String(each) : each));
