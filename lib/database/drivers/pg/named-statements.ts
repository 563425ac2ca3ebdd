/** The class of SQLSTATE codes with which a statement fails to be parsed. */
const NOT_PARSED = '42';

/** The statements that one client has prepared. Its real connections come and go, so they cannot remember them. */
export class NamedStatements {
  readonly #texts = new Map<string, string>();

  /** A client may leave out the text of a statement that it has prepared. */
  textOf(name: string): string | undefined {
    return this.#texts.get(name);
  }

  /** Calls `run`, unless pg would refuse the name. */
  async use(name: string, text: string, run: () => Promise<unknown>): Promise<unknown> {
    const known = this.#texts.get(name);
    if (known && known !== text)
      throw new Error(`Prepared statements must be unique - '${name}' was used for a different statement`);
    this.#texts.set(name, text);
    try {
      return await run();
    } catch (error) {
      if (!known && String((error as { code?: string }).code).startsWith(NOT_PARSED))
        this.#texts.delete(name);
      throw error;
    }
  }
}
