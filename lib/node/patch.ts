interface Layer {
  before: PropertyDescriptor | undefined;
}

/** The assignments that have yet to be undone, oldest first. */
const assigned = new WeakMap<object, Map<PropertyKey, Layer[]>>();

/**
 * Sets a property, and returns the function that puts back what was there. Apps do not stop in the reverse order
 * of their start, so an undo leaves a later assignment in place, and hands its work on to that one's undo.
 */
export function assign(target: object, key: PropertyKey, value: unknown): () => void {
  const byKey = assigned.get(target) ?? new Map<PropertyKey, Layer[]>();
  const layers = byKey.get(key) ?? [];
  assigned.set(target, byKey.set(key, layers));
  const layer: Layer = { before: Object.getOwnPropertyDescriptor(target, key) };
  layers.push(layer);
  const enumerable = layer.before?.enumerable ?? false;
  Object.defineProperty(target, key, { value, enumerable, configurable: true, writable: true });
  return () => {
    const at = layers.indexOf(layer);
    if (at < 0) return;
    layers.splice(at, 1);
    if (layers[at]) layers[at].before = layer.before;
    else if (layer.before) Object.defineProperty(target, key, layer.before);
    else Reflect.deleteProperty(target, key);
  };
}

/** Replaces a method with a wrapper of it, and returns the undo. */
export function patch<T extends object, K extends keyof T>(
  target: T,
  key: K,
  wrap: (original: T[K]) => T[K],
): () => void {
  return assign(target, key, wrap(target[key]));
}

/**
 * Wraps a method of a short-lived object, for good. V8 puts a function literal that is assigned to a property
 * straight into the old generation, where it keeps all that it captures alive until a full collection.
 */
export function wrapMethod<T extends object, K extends keyof T>(
  target: T,
  key: K,
  wrap: (original: T[K]) => T[K],
): void {
  target[key] = wrap(target[key]);
}

/** A process-wide change that several apps need: the first to ask installs it, the last to leave removes it. */
export function sharedPatch<A extends unknown[]>(
  install: (...args: A) => Array<() => void>,
): (...args: A) => () => void {
  let users = 0;
  let undos: Array<() => void> = [];
  return (...args) => {
    if (users++ === 0) undos = install(...args);
    return () => {
      if (--users === 0) for (const undo of undos.splice(0).toReversed()) undo();
    };
  };
}
