import type { Type } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import type { Identity } from '../core/identity.js';
import type { Caller } from '../http/call-types.js';
import { createClient, type Client, type ClientOptions, type Endpoint } from '../http/client.js';
import type { HttpFeature } from '../http/http-feature.js';
import { auditMounted, auditRoutes, routesOf, type OpenMountedRoute, type Route } from '../http/routes.js';
import { caller } from '../http/typed-call.js';
import type { Suite } from './suite.js';

/** The HTTP clients of a suite: where its identities meet its running app. */
export class SuiteClients {
  constructor(private readonly suite: Suite) {}

  endpoint(what: string): NonNullable<HttpFeature['running']> {
    const { running } = this.suite.running(what).testbed.http;
    if (running) return running;
    throw new TestbedError(
      `cannot use ${what}: the app has no HTTP server. Reach its providers with t.get().`,
    );
  }

  readonly #endpointOfClient = (): Endpoint => this.endpoint('a client');

  ofTest(): Client {
    const { scope } = this.suite.running('client');
    return scope.once(this, () => createClient(this.#endpointOfClient, () => scope.identity));
  }

  create({ headers, claims, user }: ClientOptions): Client {
    if (claims && user !== undefined)
      throw new TestbedError('createClient() takes `claims` or `user`, not both.');
    const identity = claims ? { claims } : user === undefined ? undefined : { user };
    return createClient(this.#endpointOfClient, () => identity, headers);
  }

  as(identity: Identity): Client {
    this.suite.running('as() or asUser()').testbed.auth.check(identity);
    return createClient(this.#endpointOfClient, () => identity);
  }

  signIn(claims: object): void {
    const { testbed, scope } = this.suite.inTest('signIn()');
    testbed.auth.check({ claims });
    scope.identity = { claims };
  }

  call<C>(controller: Type<C>, client: Client): Caller<C> {
    return caller(this.endpoint('call()'), controller, client);
  }

  routes(): Route[] {
    return this.endpoint('routes').handlers.flatMap(routesOf);
  }

  async audit({ withMounted }: { withMounted: boolean }): Promise<OpenMountedRoute[]> {
    const { handlers, mounted } = this.endpoint('auditRoutes()');
    const anonymous = (): Client => this.create({});
    const open = await auditRoutes(handlers, anonymous);
    return withMounted ? [...open, ...(await auditMounted(mounted(), handlers, anonymous))] : open;
  }
}
