// The servers of an app that listen on another port than they asked for. Their clients still name that one.
import { plainHost, type Endpoint } from '../../node/endpoint.js';
import type { Move } from '../family.js';
import { inheritedFence, ownerNow } from './rules.js';

let moves: Move[] = [];

export const ownMoves = (): Move[] => moves;

/** Returns the undo. */
export function addMove(move: Move): () => void {
  moves = [move, ...moves];
  return () => void (moves = moves.filter((each) => each !== move));
}

/** The port of the server that a client asks for, if that has moved. A suite's clients prefer its own servers. */
export function movedPort(to: Endpoint): number | undefined {
  const isMeant = ({ asked }: Move): boolean =>
    asked.port === to.port && ['localhost', plainHost(asked.host)].includes(plainHost(to.host));
  const found = [...moves, ...(inheritedFence()?.moves() ?? [])].filter(isMeant);
  const suite = found.length > 1 ? ownerNow().suite : undefined;
  return (found.find(({ owner }) => owner === suite) ?? found[0])?.port;
}
