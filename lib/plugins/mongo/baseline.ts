import type { ClientSession, Collection, CollectionInfo, Db, MongoClient } from 'mongodb';
import type { Document } from '../../internals/mongodb.js';
import { splitNamespace, type DatabaseNames } from './names.js';

interface Shape {
  options: Document;
  isView: boolean;
  indexes: Document[];
}

interface Kept extends Shape {
  documents: Document[];
}

/** The way back to the baseline, in the order of its steps. */
export interface Undo {
  drop: string[];
  create: string[];
  /** Those that stay, and so keep their change streams, each with the indexes that it has now. */
  reindex: Map<string, Document[]>;
  refill: string[];
}

/** So that each value is written back with the type that it had. */
const EXACT = { promoteLongs: false, promoteValues: false, bsonRegExp: true };
const QUICK = { writeConcern: { w: 1 } };

/** Where the server lists a database's views. It makes this with the first. */
const VIEWS = 'system.views';

const isSame = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

const lackedBy = (others: Document[], indexes: Document[]): Document[] =>
  indexes.filter(
    (index) => index.name !== '_id_' && !index.clustered && !others.some((other) => isSame(other, index)),
  );

const expires = ({ options, indexes, documents }: Kept): boolean =>
  documents.length > 0 && [options, ...indexes].some((each) => each.expireAfterSeconds !== undefined);

const INVALID_NAMESPACE = 73;

function noneIfInvalid(error: { code?: number }): never[] {
  if (error.code === INVALID_NAMESPACE) return [];
  throw error;
}

const refilling = (refill: string[]): Undo => ({ drop: [], create: [], reindex: new Map(), refill });

/** What a suite's databases held before the tests, and the way back to it. Collections are named `database.collection`. */
export class Baseline {
  #kept = new Map<string, Kept>();

  constructor(
    private readonly client: MongoClient,
    private readonly names: DatabaseNames,
  ) {}

  #placeOf(namespace: string): [Db, string] {
    const [database, name] = splitNamespace(namespace);
    return [this.client.db(database), name];
  }

  async #databases(): Promise<Db[]> {
    const filter = { name: this.names.condition };
    const { databases } = await this.client.db('admin').command({ listDatabases: 1, nameOnly: true, filter });
    return (databases as Array<{ name: string }>).map(({ name }) => this.client.db(name));
  }

  async #structure(): Promise<Map<string, Shape>> {
    const found = (await this.#databases()).map(async (db) => {
      const all = (await db.listCollections().toArray()) as CollectionInfo[];
      const describe = async ({ name, type, options = {} }: CollectionInfo): Promise<[string, Shape]> => {
        const isView = type === 'view' || name === VIEWS;
        const indexes = isView ? [] : await db.collection(name).listIndexes().toArray();
        const sorted = indexes.toSorted((a, b) => a.name.localeCompare(b.name));
        return [`${db.databaseName}.${name}`, { options, isView, indexes: sorted }];
      };
      const isApps = ({ name }: CollectionInfo): boolean =>
        !name.startsWith('system.') || name === 'system.js';
      // Last, as it can be dropped only when it is empty.
      const views = all.filter(({ name }) => name === VIEWS);
      return Promise.all([...all.filter(isApps), ...views].map(describe));
    });
    return new Map((await Promise.all(found)).flat());
  }

  #collection(namespace: string): Collection {
    const [db, name] = this.#placeOf(namespace);
    return db.collection(name);
  }

  async capture(): Promise<void> {
    const read = async ([namespace, shape]: [string, Shape]): Promise<[string, Kept]> => [
      namespace,
      {
        ...shape,
        documents: shape.isView ? [] : await this.#collection(namespace).find({}, EXACT).toArray(),
      },
    ];
    this.#kept = new Map(await Promise.all(Array.from(await this.#structure(), read)));
  }

  get hasExpiringDocuments(): boolean {
    return [...this.#kept.values()].some(expires);
  }

  /** The server deletes expired documents when it likes, and no command of the app shows that. */
  async undoOfExpiry(): Promise<Undo> {
    const thinned = [...this.#kept].map(async ([namespace, kept]) =>
      expires(kept) && (await this.#collection(namespace).countDocuments()) < kept.documents.length
        ? [namespace]
        : [],
    );
    return refilling((await Promise.all(thinned)).flat());
  }

  /** A write makes its collection if there is none. */
  async undoOfWrites(namespaces: string[]): Promise<Undo> {
    const unknown = namespaces.filter((each) => !this.#kept.has(each));
    const made = unknown.map(async (namespace) => {
      const [db, name] = this.#placeOf(namespace);
      // The write may have failed for the very name of its database.
      const found = await db.listCollections({ name }, { nameOnly: true }).toArray().catch(noneIfInvalid);
      return found.length > 0 ? [namespace] : [];
    });
    const refill = namespaces.filter((each) => this.#kept.get(each)?.isView === false);
    return { ...refilling(refill), drop: (await Promise.all(made)).flat() };
  }

  async undoOfAll(): Promise<Undo> {
    const present = await this.#structure();
    const stays = (namespace: string): boolean => {
      const [found, kept] = [present.get(namespace), this.#kept.get(namespace)];
      return !!found && !!kept && isSame(found.options, kept.options);
    };
    const changed = [...present].filter(
      ([namespace, { indexes }]) => stays(namespace) && !isSame(indexes, this.#kept.get(namespace)?.indexes),
    );
    return {
      drop: [...present.keys()].filter((each) => !stays(each)),
      create: [...this.#kept.keys()].filter((each) => !stays(each) && splitNamespace(each)[1] !== VIEWS),
      reindex: new Map(changed.map(([namespace, { indexes }]) => [namespace, indexes])),
      refill: [...this.#kept].flatMap(([namespace, { isView }]) => (isView ? [] : namespace)),
    };
  }

  fitsTransaction({ drop, create, reindex, refill }: Undo): boolean {
    const isSpecial = (namespace: string): boolean =>
      ['capped', 'timeseries'].some((key) => this.#kept.get(namespace)?.options[key]) ||
      splitNamespace(namespace)[1].startsWith('system.');
    return drop.length + create.length + reindex.size === 0 && !refill.some(isSpecial);
  }

  async #refill(namespace: string, session?: ClientSession): Promise<void> {
    const [collection, { documents = [] } = {}] = [this.#collection(namespace), this.#kept.get(namespace)];
    const options = session ? { session } : QUICK;
    await collection.deleteMany({}, options);
    if (documents.length > 0)
      await collection.insertMany(documents, { ...options, bypassDocumentValidation: true });
  }

  /** With a `session`, the documents are put back in a transaction. */
  async apply({ drop, create, reindex, refill }: Undo, session?: ClientSession): Promise<void> {
    const keptIndexes = (namespace: string): Document[] => this.#kept.get(namespace)?.indexes ?? [];
    for (const namespace of drop) await this.#collection(namespace).drop(QUICK);
    for (const namespace of create) {
      const [db, name] = this.#placeOf(namespace);
      await db.command({ create: name, ...this.#kept.get(namespace)?.options, ...QUICK });
    }
    for (const [namespace, present] of reindex)
      for (const { name } of lackedBy(keptIndexes(namespace), present))
        await this.#collection(namespace).dropIndex(name, QUICK);
    if (!session) await Promise.all(refill.map((each) => this.#refill(each)));
    else if (refill.length > 0)
      await session.withTransaction(async () => {
        for (const each of refill) await this.#refill(each, session);
      }, QUICK);
    // After the documents, as those of the test may not fit a unique index.
    for (const namespace of [...create, ...reindex.keys()]) {
      const [db, name] = this.#placeOf(namespace);
      const indexes = lackedBy(reindex.get(namespace) ?? [], keptIndexes(namespace));
      if (indexes.length > 0) await db.command({ createIndexes: name, indexes, ...QUICK });
    }
  }

  async drop(): Promise<void> {
    await Promise.all((await this.#databases()).map((db) => db.dropDatabase(QUICK)));
  }
}
