// The private parts of Prisma's client. Checked against 7.10, and read for 5 and 6.

/** A client that connects by a native engine, out of our sight. */
export interface NativePrisma {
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

/** The clients without a driver adapter, among these values and their fields. */
export function nativePrismaClients(values: unknown[]): NativePrisma[] {
  const configs = values
    .flatMap((value) => (engineConfigOf(value) ? [value] : fieldsOf(value)))
    .map(engineConfigOf);
  return configs
    .filter((config) => config && !config.adapter)
    .map((config) => {
      const [given] = Object.values<any>(config.overrideDatasources ?? {});
      const [written] = Object.values<any>(config.inlineDatasources ?? {});
      return { url: given?.url ?? written?.url?.value ?? process.env[written?.url?.fromEnvVar] };
    });
}
