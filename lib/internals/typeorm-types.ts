// In a project without TypeORM these become `any`. A comment of this form is kept in the declarations.
/** @ts-ignore TypeORM is an optional peer. */
export type { DataSource, DataSourceOptions } from 'typeorm';
