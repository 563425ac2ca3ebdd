/** How long one booted app lives. */
export enum Lifetime {
  /** One app for all tests of a suite. */
  Suite = 'suite',
  /** A new app for each test. */
  Test = 'test',
  /** One app for every suite of the class in the process. */
  Shared = 'shared',
}
