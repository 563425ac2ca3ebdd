// Turns the ```ts blocks of the manual into modules, which stand in a folder beside the shop's tests.
//
// - A block is about the shop, unless its fence names an app of fixtures/, as in ```ts app=club.
// - A block that exports `AppTest` gives that class to the page's later blocks about the same app.
//   If it has a line `// …your other settings`, it adds to the class that they had so far.
// - A block with an `it(` is run. Every other one is only compiled.
import { read } from './pages.js';

export interface Example {
  /** The page and the line of its fence. */
  place: string;
  /** The name of its module, without an extension. */
  name: string;
  app: string;
  source: string;
  /** The module of the class that its tests run with. */
  testbed: string;
  tests: number;
}

const SHOP = 'shop';

/** What any example may use without importing it. */
const IMPORTS = {
  'nest-testbed': [
    'DatabaseSchema',
    'DatabaseServer',
    'DatabaseStrategy',
    'scrub',
    'type Auth',
    'type Calls',
    'type Environment',
    'type Services',
  ],
  'nest-testbed/vitest': ['useTestbed'],
  vitest: ['describe', 'expect', 'it'],
  typeorm: ['type DataSourceOptions'],
  './app-test.js': ['AppTest'],
  './fake-mailer.js': ['FakeMailer'],
  '../src/orders/mailer.js': ['Mailer'],
  '../src/orders/order.entity.js': ['Order'],
  '../src/orders/orders.controller.js': ['OrdersController'],
  '../src/orders/payments.js': ['Payments'],
  '../src/products/product.entity.js': ['Product'],
};

const fixtureOf = (app: string) => `../../test/docs/fixtures/${app}.js`;

function withImports(code: string, { isTest }: { isTest: boolean }): string {
  const declares = (name: string) =>
    new RegExp(
      `^(import [^;]*\\b${name.replace('type ', '')}\\b[^;]* from|(export )?class ${name}\\b| *const ${name}\\b)`,
      'm',
    ).test(code);
  const imports = Object.entries(IMPORTS).map(
    ([from, names]) => `import { ${names.filter((name) => !declares(name))} } from '${from}';`,
  );
  const t = isTest ? 'const t = useTestbed(AppTest);' : 'declare const t: AppTest;';
  // On one line with the code's first, so that a line number counts from the fence.
  return [...imports, declares('t') ? '' : t, code].join(' ');
}

function asAddition(source: string): string {
  const subclass = source.replace('class AppTest extends IntegrationTestBase', 'class AppTest extends SoFar');
  return `import { AppTest as SoFar } from './app-test.js'; ${subclass}`;
}

/** Points the imports of `test/` and `src/` at the files that stand for them. */
function withPaths(source: string, { app, base }: { app: string; base: string }): string {
  return source.replace(/(?<=from ')\.[^']*/g, (path) => {
    if (path === './app-test.js') return base;
    if (path === './fake-mailer.js') return '../test/fake-mailer.js';
    const isOfShop = app === SHOP || path in IMPORTS || !path.startsWith('../src/');
    return isOfShop ? path : fixtureOf(app);
  });
}

export function examplesOf(page: string): Example[] {
  const text = read(page);
  const bases = new Map([[SHOP, '../test/app-test.js']]);
  return Array.from(text.matchAll(/^```ts(?: app=(\S+))?\n([^]*?)^```/gm), (match) => {
    const [, app = SHOP, code] = match;
    const line = text.slice(0, match.index).split('\n').length;
    // A block that starts with the name of a file, other than the base class's, can be imported by that name.
    const file = /^\/\/ test\/((?!app-test)[\w-]+)\.ts$/m.exec(code)?.[1];
    const name = file ?? `${page.replace(/\W/g, '-')}-${line}`;
    const tests = code.match(/^ *it\(/gm)?.length ?? 0;
    const whole = withImports(code, { isTest: tests > 0 });
    const base = bases.get(app) ?? fixtureOf(app);
    const source = withPaths(code.includes('// …your other settings') ? asAddition(whole) : whole, {
      app,
      base,
    });
    const testbed = /^(export )?class /m.test(code) ? `./${name}.js` : base;
    if (/^export class AppTest\b/m.test(code)) bases.set(app, `./${name}.js`);
    return { place: `${page}:${line}`, name, app, source, testbed, tests };
  });
}
