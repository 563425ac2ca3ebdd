// In a project without TypeORM these become `any`, and nothing else changes.
export type { DataSource, DataSourceOptions } from 'typeorm';
