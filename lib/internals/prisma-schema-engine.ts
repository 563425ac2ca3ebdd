// A program that prints the SQL of a Prisma schema. It is a process of its own, as a fault of the engine ends that.
// Its arguments are the folder of @prisma/schema-engine-wasm and the schema's files. Checked with Prisma 7.10.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { messageOf } from '../core/errors.js';
import { readText } from '../project/read-text.js';

const [folder, ...paths] = process.argv.slice(2) as [string, ...string[]];
const wasmApi = (globalThis as any).WebAssembly;

/** The engine reads the schemas of Prisma 7, which have no URL. */
const withoutUrls = (schema: string): string =>
  schema.replace(/^\s*datasource\s+\w+\s*\{[^}]*/m, (block) =>
    block.replace(/^[ \t]*(url|directUrl|shadowDatabaseUrl)\s*=.*/gm, ''),
  );

const ok = (value?: unknown): object => ({
  ok: true,
  value,
  map: (to: any) => ok(to(value)),
  flatMap: (to: any) => to(value),
});

/** It asks a database for its version, and does without the answer. */
function offlineAdapter(): object {
  const kind = { provider: 'postgres', adapterName: 'nest-testbed', errorRegistry: {} };
  const done = async (): Promise<object> => ok();
  const connection = {
    ...kind,
    queryRaw: async () => ok({ columnNames: [], columnTypes: [], rows: [] }),
    executeRaw: async () => ok(0),
    getConnectionInfo: () => ok({ supportsRelationJoins: false }),
    executeScript: done,
    startTransaction: done,
    dispose: done,
  };
  const connect = async (): Promise<object> => ok(connection);
  return { ...kind, connect, connectToShadowDb: connect };
}

async function printSql(): Promise<void> {
  Object.assign(globalThis, { PRISMA_WASM_PANIC_REGISTRY: { set_message: console.error } });
  const glue = createRequire(join(folder, 'x'))('./schema_engine_bg.js');
  const wasm = new wasmApi.Instance(new wasmApi.Module(readFileSync(join(folder, 'schema_engine_bg.wasm'))), {
    './schema_engine_bg.js': glue,
  });
  glue.__wbg_set_wasm(wasm.exports);
  wasm.exports.__wbindgen_start?.();
  const files = paths.map((path) => ({ path, content: withoutUrls(readText(path)) }));
  const engine = await glue.SchemaEngine.new(
    { datamodels: files.map(({ path, content }) => [path, content]) },
    () => {},
    offlineAdapter(),
  );
  const [from, to] = [{ tag: 'empty' }, { tag: 'schemaDatamodel', files }];
  const { stdout } = await engine.diff({
    from,
    to,
    script: true,
    exitCode: null,
    filters: { externalTables: [], externalEnums: [] },
  });
  process.stdout.write(stdout);
}

printSql().catch((error: unknown) => {
  console.error(messageOf(error));
  process.exitCode = 1;
});
