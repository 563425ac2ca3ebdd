import type { Environment } from '../app/environment.js';
import type { AppSettings } from '../app/launch.js';
import type { Lifetime } from '../app/lifetime.js';
import type { Auth } from '../auth/auth.js';
import type { DatabaseSchema } from '../database/orms/database-schema.js';
import type { DataSourceOptions } from '../internals/typeorm-types.js';
import type { DatabaseStrategy } from '../database/strategies/database-strategy.js';
import type { Calls } from '../http/call-types.js';
import type { DatabaseServer } from '../servers/database-server.js';
import type { Services } from '../services/services.js';

/** What the lifecycle reads of a user's class. `IntegrationTestBase` documents each member. */
export interface Settings extends AppSettings {
  lifetime: Lifetime;
  databaseStrategy: DatabaseStrategy;
  databaseServer: DatabaseServer;
  databaseSchema?: DatabaseSchema;
  databaseUrlVariable?: string;
  databaseExtensions: readonly string[];
  seedCommand?: string;
  rowLevelSecurity: boolean;
  spanSources: readonly string[];
  scheduledJobs: boolean;
  resetMemory: boolean;
  configureEnvironment(env: Environment): unknown;
  configureServices(services: Services): unknown;
  configureAuth(auth: Auth): unknown;
  configureCalls(calls: Calls): unknown;
  configureDatabase(options: DataSourceOptions, name: string): DataSourceOptions | Promise<DataSourceOptions>;
  seed(): unknown;
  beforeEach(): unknown;
  afterEach(): unknown;
}
