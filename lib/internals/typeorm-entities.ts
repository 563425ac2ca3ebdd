// In a project without TypeORM this becomes `any`. A comment of this form is kept in the declarations.
/** @ts-ignore TypeORM is an optional peer. */
import type { EntitySchema } from 'typeorm';

/** A row of a table that has no entity. Its values are untyped, as they are in every SQL driver. */
export type AnyRow = Record<string, any>;

/** Without TypeORM it is only a class, since `any` would take the names of tables too. */
export type EntityClassOrSchema<T> =
  (abstract new (...args: any[]) => T) | (unknown extends EntitySchema ? never : EntitySchema<T>);
