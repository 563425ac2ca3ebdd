const TOKEN = /\*\*\/|\*\*|[?*+@]\(|\[[^\]]+\]|[^]/g;

/** Whether a path matches a glob of the kind that test runners and TypeScript take. */
export function matchesGlob(path: string, glob: string): boolean {
  const closers: string[] = [];
  const open = (closer: string): string => (closers.push(closer), '(?:');
  const wildcards: Record<string, string> = { '**/': '(?:.*/)?', '**': '.*', '*': '[^/]*', '?': '[^/]' };
  const source = glob.replace(TOKEN, (token) => {
    if (token === '{' || token === '(' || token === '@(') return open(')');
    if (token.length === 2 && token.endsWith('(')) return open(`)${token[0]}`);
    if (closers.length > 0 && '})'.includes(token)) return closers.pop() ?? '';
    if (closers.length > 0 && ',|'.includes(token)) return '|';
    return wildcards[token] ?? (token.length > 1 ? token : token.replace(/\W/, '\\$&'));
  });
  return closers.length === 0 && new RegExp(`^${source}$`).test(path);
}
