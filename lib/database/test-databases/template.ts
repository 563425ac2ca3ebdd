import { messageOf, TestbedError, withoutPrefix } from '../../core/errors.js';
import { origin } from '../../core/origin.js';
import { internally } from '../../core/untraced.js';
import type { Target } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import type { SchemaPlan, Site } from '../engines/schema-plan.js';
import { DatabaseNames } from '../engines/server/database-names.js';
import type { Template } from '../engines/server/own-database.js';
import { ServerDatabase } from '../engines/server/server-database.js';
import { addressAt } from '../sql/address.js';
import { statementOf, type Statement } from '../sql/statement.js';
import type { DatabaseMapping } from './database-mapping.js';
import type { Building, Destination } from './destination.js';
import type { Neighbours } from './neighbours.js';

/** Runs a plan. Whatever it connects to in the app's name, it reaches `destination`. */
export function runPlan(mapping: DatabaseMapping, destination: Destination, plan: SchemaPlan): Promise<void> {
  const { physical } = destination;
  const target = physical.full!;
  const addresses = [addressAt(target), ...mapping.addresses];
  const building: Building = { destination, addresses, otherAddresses: plan.otherAddresses };
  const site: Site = {
    takingAll: (work) =>
      origin.run({ internal: true, building: { ...building, otherAddresses: 'are moved' } }, work),
    ...target,
    url: target.location.urlOf(target.database),
    connect: () => physical.borrow(),
    standsFor: (name: string) => void physical.names.add(name),
  };
  return internally(() => origin.run({ internal: true, building }, () => plan.build(site)));
}

function withAdvice(error: unknown): unknown {
  if (!/SUPER privilege and binary logging|binary logging is enabled \(you \*might\*/.test(messageOf(error)))
    return error;
  return new TestbedError(
    `${withoutPrefix(error)}\n` +
      `While its binary log is on, MySQL lets only an administrator create triggers and functions. ` +
      `Have one run this on the test server: SET PERSIST log_bin_trust_function_creators = 1`,
    { cause: error },
  );
}

/** The template from which the test databases of a mapping are copied. */
export function templateOf(
  mapping: DatabaseMapping,
  plan: SchemaPlan,
  neighbours: Neighbours,
  dial: <T>(open: () => T) => T,
): Template {
  const { library } = mapping;
  const engine = SERVER_ENGINES[library.family];
  const user = engine.takeOnAccount && mapping.user;

  async function takeOnAccount(
    { location, database }: Target,
    schema: 'may come' | 'if there',
  ): Promise<void> {
    if (!user) return;
    const control = await engine.connect(library, location, database);
    await engine.takeOnAccount!(control, user, schema).finally(() => control.close());
  }

  async function build(template: Target): Promise<void> {
    const names = new DatabaseNames(engine.syntax, mapping.names);
    const rewrite = (statement: Statement): string =>
      engine.repeatable(
        statementOf(neighbours.refuseWrite(statement), engine.syntax),
        template.database,
        user,
      );
    const physical = new ServerDatabase({ engine, library, dial, template, names, rewrite });
    try {
      await takeOnAccount(template, 'may come');
      await neighbours.lookAround(physical);
      // Files are run before any client has said which database is the app's, so it may be any on this server.
      if (plan.otherAddresses && engine.neighboursSql)
        for (const row of await physical.rows(engine.neighboursSql)) names.add(String(row.name));
      await runPlan(mapping, { physical }, plan);
      await takeOnAccount(template, 'if there');
    } catch (error) {
      throw withAdvice(error);
    } finally {
      await physical.close();
    }
  }

  return { key: `${plan.key} ${user ?? ''}`, build };
}
