// Runs in a test of the app's own project, into which it is copied. So it imports nothing but Node's modules.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

export interface Request {
  method: string;
  path: string;
  headers: Record<string, string>;
  body?: string;
}

export interface Answer {
  /** The code of the error, if no whole answer came. */
  status: number | string;
  headers: Record<string, string | string[]>;
  body: string;
}

/** A member of a query or a body. Its rules are those of class-validator. */
export interface Field {
  name: string;
  type?: string;
  rules: Record<string, unknown>;
  fields?: Field[];
}

export interface Route {
  method: string;
  path: string;
  query: Field[];
  body: Field[];
}

/** Both sides are called by this, each with a supertest client. */
export async function send(client: any, { method, path, headers, body }: Request): Promise<Answer> {
  const request = client[method.toLowerCase()](path).set({ connection: 'keep-alive', ...headers });
  request.redirects(0).timeout(15_000);
  try {
    const response = await request.responseType('blob').send(body);
    const text = Buffer.isBuffer(response.body) ? response.body.toString() : '';
    return { status: response.status, headers: response.headers, body: text };
  } catch (error: any) {
    return { status: error.code ?? error.message, headers: {}, body: '' };
  }
}

const metadata = (key: string, ...target: unknown[]) => (Reflect as any).getMetadata(key, ...target);

function fieldsOf(type: any, depth = 0): Field[] {
  if (!type?.prototype || depth > 2) return [];
  const validator = (globalThis as any).classValidatorMetadataStorage;
  const checks: any[] = validator?.getTargetValidationMetadatas(type, '', true, false) ?? [];
  const documented: string[] = metadata('swagger/apiModelPropertiesArray', type.prototype) ?? [];
  const names = new Set([
    ...checks.map((check) => check.propertyName),
    ...documented.map((name) => name.slice(1)),
    ...Object.keys(type.schema?.shape ?? {}),
  ]);
  return Array.from(names, (name) => {
    const declared = metadata('design:type', type.prototype, name);
    const rules = checks
      .filter((check) => check.propertyName === name)
      .map(({ name: rule, type: kind, constraints: [first] = [] }) => [
        rule ?? kind,
        first?.source ?? (typeof first === 'function' ? null : (first ?? null)),
      ]);
    const fields = fieldsOf(declared, depth + 1);
    return { name, type: declared?.name, rules: Object.fromEntries(rules), fields };
  });
}

/** The numbers of Nest's `RouteParamtypes`. */
const [BODY, QUERY] = [3, 4];

function routeOf({ method, path, controller, handler }: any): Route {
  const types = metadata('design:paramtypes', controller.prototype, handler) ?? [];
  const parameters = Object.entries<any>(metadata('__routeArguments__', controller, handler) ?? {});
  const fieldsIn = (place: number): Field[] =>
    parameters
      .filter(([key]) => key.startsWith(`${place}:`))
      .flatMap(([, { index, data }]) =>
        data ? [{ name: data, type: types[index]?.name, rules: {} }] : fieldsOf(types[index]),
      );
  return { method: method === 'ALL' ? 'GET' : method, path, query: fieldsIn(QUERY), body: fieldsIn(BODY) };
}

/** A subclass that has each of `plugins` too. One that the class has already keeps its options. */
export function withPlugins(Base: any, plugins: object, without: string[]): any {
  const used = new Set<string>();
  const statements = {
    name: 'statements',
    start: (context: any) => ({
      handle: { run: async (sql: string) => void (await (await context.databases())[0].query(sql)) },
    }),
  };
  return class extends Base {
    constructor() {
      super();
      for (const [name, plugin] of Object.entries(plugins))
        if (name !== 'default' && !used.has(name) && !without.includes(name)) this.use(plugin());
      this.oracleStatements = this.use(statements);
      this.oraclePlugins = Array.from(used).filter((name) => name !== statements.name);
    }

    use(plugin: any) {
      used.add(plugin.name);
      return super.use(plugin);
    }
  };
}

/** Does what the oracle asks for, until it asks for the end. */
export function relay(t: any, port: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const commands: Record<string, (input: any) => unknown> = {
      describe: () => ({ routes: t.routes.map(routeOf), url: t.url, plugins: t.oraclePlugins }),
      sql: (sql) => t.oracleStatements.run(sql),
      // A new client has no cookies, so that the request is the whole story.
      send: (request) => send(t.createClient(), request),
      end: () => void server.close(() => resolve()),
    };
    const server = createServer((request, response) => {
      response.setHeader('connection', 'close');
      json(request)
        .then(({ command, input }: any) => commands[command](input))
        .then((result) => response.end(JSON.stringify({ result })))
        .catch((error) => response.end(JSON.stringify({ error: error.stack })));
    });
    server.on('error', reject).listen(port, '127.0.0.1');
  });
}
