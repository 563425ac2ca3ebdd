// In a project without TypeORM this becomes `any`. A comment of this form is kept in the declarations.
/** @ts-ignore TypeORM is an optional peer. */
import type { EntitySchema } from 'typeorm';

/**
 * A row of a table that has no entity. Its values are untyped, as they are in every SQL driver.
 * @example const { user_id } = await t.rows.create('orders');
 */
export type AnyRow = Record<string, any>;

/**
 * An entity's class or its `EntitySchema`. Without TypeORM it is only a class, since `any` would take the
 * names of tables too.
 * @example const order = await t.rows.create(Order);
 */
export type EntityClassOrSchema<T> =
  (abstract new (...args: any[]) => T) | (unknown extends EntitySchema ? never : EntitySchema<T>);
