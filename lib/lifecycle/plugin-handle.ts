/** What a promise, a matcher or a printer looks for on any object, also before the start. */
const PROBED = /^(then|constructor|toJSON|asymmetricMatch|nodeType|tagName|hasAttribute|\$\$|@@|_)/;

/** An object that stands for the handle of whichever run of a plugin is the present one. */
export function standInFor<Handle extends object>(current: () => object): Handle {
  return new Proxy({} as Handle, {
    get(target, key) {
      if (typeof key === 'symbol' || PROBED.test(key)) return Reflect.get(target, key) as unknown;
      const handle = current();
      const value: unknown = Reflect.get(handle, key);
      return typeof value === 'function' ? value.bind(handle) : value;
    },
  });
}
