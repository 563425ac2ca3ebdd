// The private parts of Prisma's client. Checked against 5.0 and 7.10, and read for those between.
import { existsSync, readFileSync } from 'node:fs';

/** A client that connects by a native engine, out of our sight. */
interface NativePrisma {
  /** The URL that its engine will use, as far as it shows. */
  url: string | undefined;
}

function engineConfigOf(value: any): any {
  try {
    return typeof value === 'object' && typeof value?._clientVersion === 'string'
      ? value._engineConfig
      : undefined;
  } catch {
    return undefined; // A proxy provider may throw at any look.
  }
}

function fieldsOf(value: unknown): unknown[] {
  try {
    return typeof value === 'object' && value && !ArrayBuffer.isView(value)
      ? Object.values(Object.getOwnPropertyDescriptors(value)).map((field) => field.value)
      : [];
  } catch {
    return [];
  }
}

/** Before 5.2, the client has no copy of its datasource, and its engine reads the schema's file. */
function inSchemaFile({ datamodelPath }: any): { value?: string; fromEnvVar?: string } {
  const schema = datamodelPath && existsSync(datamodelPath) ? readFileSync(datamodelPath, 'utf8') : '';
  const [, fromEnvVar, value] = /^\s*url\s*=\s*(?:env\(\s*"(.*?)"|"(.*?)")/m.exec(schema) ?? [];
  return { value, fromEnvVar };
}

/** The clients without a driver adapter, among these values and their fields. */
export function nativePrismaClients(values: unknown[]): NativePrisma[] {
  const configs = values
    .flatMap((value) => (engineConfigOf(value) ? [value] : fieldsOf(value)))
    .map(engineConfigOf);
  return configs
    .filter((config) => config && !config.adapter)
    .map((config) => {
      const [given] = Object.values<any>(config.overrideDatasources ?? config.datasources ?? {});
      const [written] = Object.values<any>(config.inlineDatasources ?? {});
      const { value, fromEnvVar } = written?.url ?? inSchemaFile(config);
      return { url: given?.url ?? value ?? process.env[fromEnvVar] };
    });
}
