import type { ClientSession, CollectionInfo, Db, MongoClient } from 'mongodb';
import type { Document } from '../../internals/mongodb.js';

interface Kept {
  options: Document;
  isView: boolean;
  indexes: Document[];
  documents: Document[];
}

/** So that each value is written back with the type that it had. */
const EXACT = { promoteLongs: false, promoteValues: false, bsonRegExp: true };
const QUICK = { writeConcern: { w: 1 } };

const shapeOf = ({ options, indexes }: Omit<Kept, 'documents'>): string => JSON.stringify([options, indexes]);

/** What a suite's databases held before the tests, and the way back to it. Collections are named `database.collection`. */
export class Baseline {
  #kept = new Map<string, Kept>();

  constructor(
    private readonly client: MongoClient,
    private readonly prefix: string,
  ) {}

  #placeOf(namespace: string): [Db, string] {
    const [database = '', name = ''] = namespace.split(/\.(.*)/s);
    return [this.client.db(database), name];
  }

  async #databases(): Promise<Db[]> {
    const filter = { name: { $regex: `^${this.prefix}` } };
    const { databases } = await this.client.db('admin').command({ listDatabases: 1, nameOnly: true, filter });
    return (databases as Array<{ name: string }>).map(({ name }) => this.client.db(name));
  }

  async #structure(): Promise<Map<string, Omit<Kept, 'documents'>>> {
    const found = (await this.#databases()).map(async (db) => {
      const all = (await db.listCollections().toArray()) as CollectionInfo[];
      const describe = async ({
        name,
        type,
        options = {},
      }: CollectionInfo): Promise<[string, Omit<Kept, 'documents'>]> => {
        const indexes = type === 'view' ? [] : await db.collection(name).listIndexes().toArray();
        return [
          `${db.databaseName}.${name}`,
          {
            options,
            isView: type === 'view',
            indexes: indexes.toSorted((a, b) => a.name.localeCompare(b.name)),
          },
        ];
      };
      return Promise.all(all.filter(({ name }) => !name.startsWith('system.')).map(describe));
    });
    return new Map((await Promise.all(found)).flat());
  }

  async capture(): Promise<void> {
    const read = async ([namespace, shape]: [string, Omit<Kept, 'documents'>]): Promise<[string, Kept]> => {
      const [db, name] = this.#placeOf(namespace);
      return [
        namespace,
        { ...shape, documents: shape.isView ? [] : await db.collection(name).find({}, EXACT).toArray() },
      ];
    };
    this.#kept = new Map(await Promise.all(Array.from(await this.#structure(), read)));
  }

  /** Drops what is new or changed, and makes what is missing. Gives every collection. */
  async restoreStructure(): Promise<string[]> {
    const present = await this.#structure();
    for (const namespace of new Set([...present.keys(), ...this.#kept.keys()])) {
      const [[db, name], found, kept] = [
        this.#placeOf(namespace),
        present.get(namespace),
        this.#kept.get(namespace),
      ];
      if (found && kept && shapeOf(found) === shapeOf(kept)) continue;
      if (found) await db.dropCollection(name, QUICK);
      if (kept) await db.command({ create: name, ...kept.options, ...QUICK });
      const indexes = kept?.indexes.filter((index) => index.name !== '_id_' && !index.clustered) ?? [];
      if (indexes.length > 0) await db.command({ createIndexes: name, indexes, ...QUICK });
    }
    return [...this.#kept].flatMap(([namespace, { isView }]) => (isView ? [] : namespace));
  }

  async #refill(namespace: string, session?: ClientSession): Promise<void> {
    const [[db, name], { documents = [] } = {}] = [this.#placeOf(namespace), this.#kept.get(namespace)];
    const options = session ? { session } : QUICK;
    await db.collection(name).deleteMany({}, options);
    if (documents.length > 0)
      await db.collection(name).insertMany(documents, { ...options, bypassDocumentValidation: true });
  }

  /** With a `session` it happens in a transaction, whose changes a change stream can tell from the app's. */
  async restoreDocuments(namespaces: string[], session: ClientSession | undefined): Promise<void> {
    const isSpecial = (namespace: string): boolean =>
      ['capped', 'timeseries'].some((key) => this.#kept.get(namespace)?.options[key]);
    const hidden = session ? namespaces.filter((each) => !isSpecial(each)) : [];
    await Promise.all(namespaces.filter((each) => !hidden.includes(each)).map((each) => this.#refill(each)));
    if (hidden.length === 0) return;
    await session!.withTransaction(async () => {
      for (const each of hidden) await this.#refill(each, session);
    }, QUICK);
  }

  async drop(): Promise<void> {
    await Promise.all((await this.#databases()).map((db) => db.dropDatabase(QUICK)));
  }
}
