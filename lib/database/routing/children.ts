// What the threads and child processes of a testbed are told of its databases, and what they report.
import { hooks } from '../../fence/hooks.js';
import type { Address, Target } from '../drivers/driver.js';
import { statementOf } from '../sql/statement.js';
import type { Building } from '../test-databases/destination.js';
import type { Router } from './router.js';
import type { Facts } from './rule.js';

/** A `Target` as JSON. */
export type TargetData = Omit<Target, 'location'> & { url: string };

export interface ChildFacts extends Facts {
  /** For each of `databases`, once its test database is there. */
  targets: Array<TargetData | undefined>;
  /** For each of `schemas`, the index of its database. */
  schemaDatabases: number[];
  strategy: 'transaction' | 'undoes' | 'keeps';
  /** A write of the app's own background work has to wait for the next test. */
  isBetweenTests: boolean;
}

export type ChildBuilding = NonNullable<Facts['building']> & { target: TargetData };

/** A child reports a write before it looks whether its test is still running, and again when it is done. */
export interface ChildNews {
  at: number;
  connection: number;
  sql?: string;
}

const dataOf = (target: Target | undefined): TargetData | undefined =>
  target && {
    url: target.location.urlOf(target.location.database),
    database: target.database,
    role: target.role,
  };

export class Children {
  /** For each connection of a child that is in a write or a transaction, the index of its database. */
  readonly #writing = new Map<string, ChildNews>();

  constructor(private readonly router: Router) {}

  facts(): ChildFacts {
    const { facts, schemas, databases } = this.router;
    const { mappings, all, settings } = databases;
    const plain = (addresses: Address[]): Address[] =>
      addresses.map((each) => ({ ...each, password: undefined }));
    return {
      ...facts,
      databases: facts.databases.map((each) => ({ ...each, addresses: plain(each.addresses) })),
      building: undefined,
      dataSource: this.router.dataSource,
      targets: mappings.map(({ opened }) =>
        dataOf(opened?.physical.own?.[opened.physical.testing ? 'limited' : 'full']),
      ),
      schemaDatabases: (facts.schemas ?? []).map((_, at) => mappings.indexOf(schemas!.mappingAt(at)!)),
      strategy:
        settings.strategy.builtIn === 'transaction'
          ? 'transaction'
          : all.some((each) => each.separatesTests)
            ? 'undoes'
            : 'keeps',
      isBetweenTests: all.some((each) => each.hasBaseline && !each.isolated),
    };
  }

  building(building: Building | undefined): ChildBuilding | undefined {
    const { addresses, otherAddresses, destination } = building ?? {};
    return (
      destination && {
        addresses: addresses!,
        otherAddresses,
        target: dataOf(destination.physical.full)!,
      }
    );
  }

  hear(given: unknown): void {
    const news = given as ChildNews;
    const key = `${news.at} ${news.connection}`;
    const { physical, database } = this.router.databases.mappings[news.at]?.opened ?? {};
    if (news.sql === undefined) return void this.#writing.delete(key);
    this.#writing.set(key, news);
    if (physical) database!.noteOutsideStatement(statementOf(news.sql, physical.engine.syntax));
  }

  /** Tells them that the test has ended, and cuts off the writes that are under way. */
  async endTest(): Promise<void> {
    hooks.publish();
    hooks.listen();
    for (const [key, { at, connection }] of this.#writing) {
      const { physical, database } = this.router.databases.mappings[at]!.opened!;
      if (database.separatesTests) await physical.kill(connection);
      this.#writing.delete(key);
    }
  }
}
