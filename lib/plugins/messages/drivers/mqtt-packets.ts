// What the package `mqtt` can put into a packet, and what a broker takes.

export interface PublishOptions extends Record<string, unknown> {
  qos?: number;
  properties?: { userProperties?: Record<string, unknown> };
}

/** A wildcard is a whole level, and `#` is the last. */
export const isFilter = (filter: string): boolean =>
  filter
    .split('/')
    .every(
      (level, at, all) => level === '+' || (level === '#' ? at === all.length - 1 : !hasWildcard(level)),
    );

const hasWildcard = (text: string): boolean => text.includes('+') || text.includes('#');

/** What makes the client throw or the connection end, if anything does. */
export function faultOf(
  topic: string,
  payload: unknown,
  { qos = 0, properties }: PublishOptions,
): string | undefined {
  if (!topic) return 'its topic is empty';
  if (hasWildcard(topic)) return 'its topic has a wildcard';
  if (payload && typeof payload !== 'string' && !ArrayBuffer.isView(payload))
    return 'its payload is neither text nor a Buffer';
  if (!['0', '1', '2'].includes(String(qos))) return 'its QoS is not 0, 1 or 2';
  if (!properties?.userProperties) return undefined;
  const entries = Object.entries(properties.userProperties);
  if (entries.length === 0) return 'its userProperties are an empty object';
  const [blank] = entries.find(([, value]) => value === undefined || value === null) ?? [];
  return blank === undefined ? undefined : `its user property "${blank}" has no value`;
}

/** User properties travel as text, and a list of one arrives as its item. */
export function asSent(properties: PublishOptions['properties']): PublishOptions['properties'] {
  if (!properties?.userProperties) return properties;
  const texts = Object.entries(properties.userProperties).map(([name, value]) => [
    name,
    Array.isArray(value) && value.length > 1 ? value.map(String) : String(value),
  ]);
  return { ...properties, userProperties: Object.fromEntries(texts) };
}
