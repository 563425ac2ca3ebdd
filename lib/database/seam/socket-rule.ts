import type { Socket } from 'node:net';
import { warn } from '../../core/errors.js';
import { liveHosts, origin } from '../../core/origin.js';
import { showEndpoint, type Endpoint, type Verdict } from '../../core/sockets.js';
import { Trace } from '../../core/trace.js';
import { addressInUrl, sameServer } from '../address.js';
import type { Building } from './destination.js';
import * as refusals from './refusals.js';
import type { Router } from './router.js';
import { isVetted, peekAtDatabase, SQL_CLIENT } from './socket-guard.js';

/** The rule for sockets, which sees the clients that no driver's patch has seen. */
export function verdictOnSocket(
  router: Router,
  to: Endpoint,
  socket: Socket,
  connect: (verdict?: Verdict) => void,
  trace = new Trace(),
  hasWaited = false,
): Verdict | 'later' {
  const { host, databases } = router;
  const from = origin.getStore();
  const byApp = from?.host === host || !!from?.tests?.some((test) => test.host === host);
  const isLive = liveHosts.has(host);
  const isAnothers = !byApp && (!!from?.host || !isLive);
  const building = from?.building as Building | undefined;
  const isOurServer = databases.claims.some(
    ({ opened }) => opened?.store.own && sameServer(opened.store.own.location, to),
  );
  const isKnownServer =
    isOurServer || (router.inPlace && router.configured.some((each) => sameServer(each, to)));
  if ((isVetted() && !hasWaited) || isAnothers) return (isKnownServer && isVetted()) || undefined;
  if ((building && sameServer(building.server, to)) || (isOurServer && databases.settings.urlVariable))
    return true;
  const configured = router.configured.filter((each) => sameServer(each, to));
  if (router.inPlace && configured.length > 0) return true;
  const refuse = (error = refusals.configured(showEndpoint(to), trace.line)): Error => host.refuse(error);
  const isSql = trace.passes(SQL_CLIENT);
  if (isSql && configured.length > 0 && configured.every(({ family }) => family === 'postgres')) {
    const isOther = (name: string | undefined): boolean =>
      !!name && configured.every(({ database }) => database !== name);
    peekAtDatabase(socket, (name) => (isOther(name) ? undefined : refuse()), connect);
    return 'later';
  }
  if (configured.length > 0) return refuse();
  const inVariables = addressInUrl(router.urlInVariables());
  if (isOurServer || router.inPlace || !(isSql || (inVariables && sameServer(inVariables, to)))) {
    if (from?.host) router.passages.noteSocket(to, trace);
    return isOurServer || undefined;
  }
  if (building?.strict || (router.book && !router.passages.hasServer(to))) return refuse();
  if (router.early.booting && router.orm.isInstalled && from?.host && !hasWaited) {
    const isKnown = (): boolean => router.configured.some((each) => sameServer(each, to));
    void router.early.wait(isKnown).then(() => {
      const verdict = host.failed ? refuse() : verdictOnSocket(router, to, socket, connect, trace, true);
      if (verdict !== 'later') connect(verdict);
    });
    return 'later';
  }
  if (router.isolates && !router.orm.isUsed)
    return refuse(refusals.needsSchema(showEndpoint(to), trace.line));
  // It cannot be held in a transaction, as a client of pg or mysql2 can.
  if (router.early.booting && router.orm.isPending) {
    if (inVariables && sameServer(inVariables, to)) return refuse();
    warn(refusals.letThroughEarly(showEndpoint(to), trace.line));
  }
  if (from?.host) router.passages.noteSocket(to, trace);
  return undefined;
}
