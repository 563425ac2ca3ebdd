import { messageOf, TestbedError } from '../../core/errors.js';
import { origin } from '../../core/origin.js';
import { internally } from '../../core/untraced.js';
import type { Target } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import type { SchemaPlan, Site } from '../engines/schema-plan.js';
import { DatabaseNames } from '../engines/server/database-names.js';
import type { Template } from '../engines/server/own-database.js';
import { ServerStore } from '../engines/server/server-store.js';
import type { StoreOptions } from '../engines/server/store-options.js';
import { addressAt } from '../sql/address.js';
import type { Statement } from '../sql/statement.js';
import type { Claim } from './claim.js';
import type { Building, Destination } from './destination.js';
import type { Neighbours } from './neighbours.js';

/** Runs a plan. Whatever it connects to in the app's name, it reaches `destination`. */
export function runPlan(claim: Claim, destination: Destination, plan: SchemaPlan): Promise<void> {
  const { store } = destination;
  const { location, database } = store.targets.full!;
  const addresses = [addressAt(location, database), ...claim.addresses];
  const building: Building = { destination, addresses, otherAddresses: plan.otherAddresses };
  const site: Site = {
    takingAll: (work) =>
      origin.run({ internal: true, building: { ...building, otherAddresses: 'are moved' } }, work),
    location,
    database,
    url: location.urlOf(database),
    connect: () => store.borrow(),
    standsFor: (name: string) => void store.names.add(name),
  };
  return internally(() => origin.run({ internal: true, building }, () => plan.build(site)));
}

function withAdvice(error: unknown): unknown {
  if (!/SUPER privilege and binary logging|binary logging is enabled \(you \*might\*/.test(messageOf(error)))
    return error;
  return new TestbedError(
    `${messageOf(error).replace('nest-testbed: ', '')}\n` +
      `While its binary log is on, MySQL lets only an administrator create triggers and functions. ` +
      `Have one run this on the test server: SET PERSIST log_bin_trust_function_creators = 1`,
    { cause: error },
  );
}

/** The template from which the test databases of a claim are copied. */
export function templateOf(
  claim: Claim,
  plan: SchemaPlan,
  neighbours: Neighbours,
  dial: StoreOptions['dial'],
): Template {
  const { library } = claim;
  const engine = SERVER_ENGINES[library.family];
  const user = engine.takeOnAccount && claim.user;

  async function takeOnAccount(
    { location, database }: Target,
    schema: 'may come' | 'if there',
  ): Promise<void> {
    if (!user) return;
    const control = await engine.connect(library, location, database);
    await engine.takeOnAccount!(control, user, schema).finally(() => control.close());
  }

  async function build(template: Target): Promise<void> {
    const names = new DatabaseNames(engine.syntax, claim.names);
    const rewrite = (statement: Statement): string => neighbours.refuseWrite(statement);
    const store = new ServerStore({ engine, library, dial, template, user, names, rewrite });
    try {
      await takeOnAccount(template, 'may come');
      await neighbours.lookAround(store);
      // Files are run before any client has said which database is the app's, so it may be any on this server.
      if (plan.otherAddresses && engine.neighboursSql)
        for (const row of await store.rows(engine.neighboursSql)) names.add(String(row.name));
      await runPlan(claim, { store }, plan);
      await takeOnAccount(template, 'if there');
    } catch (error) {
      throw withAdvice(error);
    } finally {
      await store.close();
    }
  }

  return { key: `${plan.key} ${user ?? ''}`, build };
}
