/** An app to compare with its own build. */
export interface App {
  /** Where its commands run. It has been built, and has the library and what `init` writes. */
  folder: string;
  /** Starts the build. */
  start: string;
  /** The command that `init` has printed last. */
  test: string;
  /** The file that exports `AppTest`, if it is not test/app-test.ts. */
  testbed?: string;
  /**
   * The build's variables, on top of .env.test and `PORT`. `{port}` is the port to listen on. `{postgres}`,
   * `{mysql}`, `{redis}` and `{mongo}` are the URLs of new servers, and `{mysql.port}` is a part of such a URL.
   */
  env?: Record<string, string>;
  /** Extensions that the build's PostgreSQL must have on offer. */
  extensions?: string[];
  /** Runs before the build starts, with its variables. It is for migrations. */
  prepare?: string;
  /** Statements that both sides run once they are up. */
  sql?: string[];
  /** The first requests, such as a sign-up and a sign-in. Later ones use the tokens and cookies that these get. */
  first?: Array<{ method: string; path: string; body?: unknown; headers?: object; status: number }>;
  /** Fields and headers whose values are random, beside those that look it. */
  random?: string[];
  /** Parts of the paths that are not to be called, such as a route that stops the process. */
  avoid?: string[];
  /** Plugins that stay off, beside those whose package the app lacks. */
  without?: string[];
}
