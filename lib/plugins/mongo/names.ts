import { createHash } from 'node:crypto';
import type { Document } from '../../internals/mongodb.js';

const MOST_BYTES = 63;
const ANY_PREFIX = /^testbed_[\da-f]{8}_/;

/** Splits `database.collection`. The name of a collection may have dots too. */
export function splitNamespace(namespace: string): [database: string, collection: string] {
  const [database = '', ...rest] = namespace.split('.');
  return [database, rest.join('.')];
}

/** The databases of one suite are the app's, each with a prefix. A name that has no room for it is shortened. */
export class DatabaseNames {
  /** The app's names of the shortened ones, by their real names. */
  readonly #long = new Map<string, string>();

  constructor(readonly prefix: string) {}

  /** It takes a real name too, as a cursor goes by the name that the server gave it. */
  real(database: string): string {
    const name = database.replace(ANY_PREFIX, '');
    const bytes = Buffer.byteLength(name);
    // One that is too long by itself is for the server to refuse.
    if (this.prefix.length + bytes <= MOST_BYTES || bytes > MOST_BYTES) return this.prefix + name;
    const real = this.prefix + createHash('sha256').update(name).digest('hex').slice(0, 32);
    this.#long.set(real, name);
    return real;
  }

  realNamespace(namespace: string): string {
    const [database] = splitNamespace(namespace);
    return this.real(database) + namespace.slice(database.length);
  }

  /** A text of the server's, with the app's names in place of the real ones. */
  asApps(text: string): string {
    let result = text;
    for (const [real, name] of this.#long) result = result.split(real).join(name);
    return result.replaceAll(this.prefix, '');
  }

  /** The same as an expression for the server, for the real name in a field such as `$ns.db`. */
  asAppsExpression(field: string): Document {
    const unprefixed = { $substrCP: [field, this.prefix.length, MOST_BYTES] };
    const branches = Array.from(this.#long, ([real, name]) => ({
      case: { $eq: [field, real] },
      // oxlint-disable-next-line unicorn/no-thenable
      then: { $literal: name },
    }));
    return branches.length > 0 ? { $switch: { branches, default: unprefixed } } : unprefixed;
  }

  /** A condition that the real names of this suite meet. */
  get condition(): Document {
    return { $regex: `^${this.prefix}` };
  }
}
