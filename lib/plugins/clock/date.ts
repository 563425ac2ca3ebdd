import { assign } from '../../node/patch.js';

/** Moves `Date` by an offset, and lets it run on. Returns the undo. */
export function shiftDate(offsetMs: () => number): () => void {
  const { Date: Real } = globalThis;
  const { now: realNow } = Real;
  const now = (): number => realNow() + offsetMs();
  // A proxy, so that every date is an instance of the one class.
  const Shifted = new Proxy(Real, {
    construct: (target, args, subclass) =>
      Reflect.construct(target, args.length > 0 ? args : [now()], subclass) as Date,
    apply: () => new Real(now()).toString(),
  });
  const undos = [
    assign(Real, 'now', now),
    assign(globalThis, 'Date', Shifted),
    assign(Real.prototype, 'constructor', Shifted),
  ];
  return () => undos.forEach((undo) => undo());
}
