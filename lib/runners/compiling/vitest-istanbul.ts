// Vitest's istanbul provider puts a file's map into the instrumented code, a member to a line, and then maps that code
// as if three of the members were not there. Each line of a stack is then a few too far down. Checked against 4.1.
const MISCOUNTED = ['file', 'ignoreList', 'sourceRoot'];

interface Context {
  getCombinedSourcemap(): object;
}

/** A Vite plugin that takes those members away. It has to run right before the provider's own. */
export function withoutMiscountedMembers(isInUse: () => boolean): object {
  return {
    name: 'nest-testbed:istanbul',
    transform(this: Context, code: string): { code: string; map: object } | undefined {
      if (!isInUse()) return undefined;
      const map = this.getCombinedSourcemap();
      for (const name of MISCOUNTED) Reflect.deleteProperty(map, name);
      // For a file that no plugin has changed, Vite makes a new map at each call.
      return map === this.getCombinedSourcemap() ? undefined : { code, map };
    },
  };
}
