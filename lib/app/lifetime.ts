/**
 * How long one booted app lives.
 * @example override lifetime = Lifetime.Test;
 */
export enum Lifetime {
  /**
   * One app serves all tests of a suite, which is the default.
   * @example override lifetime = Lifetime.Suite;
   */
  Suite = 'suite',
  /**
   * Each test gets a new app.
   * @example override lifetime = Lifetime.Test;
   */
  Test = 'test',
  /**
   * One app serves every suite of the class in the process.
   * @example override lifetime = Lifetime.Shared;
   */
  Shared = 'shared',
}
