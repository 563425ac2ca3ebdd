import { SERVER_ENGINES } from '../database/engines/engines.js';
import { Catalog } from '../database/engines/server/catalog.js';
import { libraries } from '../database/routing/clients.js';
import { parseLocation } from '../servers/location.js';

export async function cleanServer(url: string): Promise<string[]> {
  const location = parseLocation(url, 'the server to clean');
  const library = libraries.first(location.family, `clean ${location.shown}`);
  const catalog = await Catalog.open(SERVER_ENGINES[location.family], library, location);
  try {
    return (await catalog.sweep(-Infinity)).map((database) => `Dropped ${database} on ${location.shown}`);
  } finally {
    await catalog.close();
  }
}
