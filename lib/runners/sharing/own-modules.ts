const IMPORTED =
  /\b(?:import\s+(?!type\b)([\w$\s,{}*]+?)\s*from\b|(?:const|let|var)\s+([\w$\s,:{}]+?)\s*=\s*(?:require|await import)\()/g;

/** Whether a test file assigns to a member of something that it imports, which the next file would find. */
export function changesImports(source: string): boolean {
  const names = Array.from(
    source.matchAll(IMPORTED),
    (match) => (match[1] ?? match[2]!).match(/[\w$]+/g) ?? [],
  ).flat();
  const imported = names
    .filter((name) => !/^(as|type|process)$/.test(name))
    .map((name) => name.replaceAll('$', '\\$'))
    .join('|');
  if (!imported) return false;
  const start = String.raw`(?<![\w$.])(?:${imported})`;
  const member = String.raw`(?:\.[\w$]+|\[[^\]\n]+\]|\s+as\s+[\w.]+\)?)+`;
  return new RegExp(
    String.raw`${start}${member}(?<=[\w$\])])\s*=(?![=>])|\bObject\.(?:assign|definePropert\w+)\(\s*${start}\b`,
  ).test(source);
}

/** Whether the factory of a mock uses something that its file makes anew for each test file. */
export function usesOuterVariable(factory: unknown, fileSource: string): boolean {
  const declaredIn = (code: string): string[] =>
    Array.from(code.matchAll(/\b(?:const|let|var)\s+([\w$]+)\b(?!\s*=\s*require\()/g), (match) => match[1]!);
  const code = typeof factory === 'function' ? String(factory) : '';
  const [used, inner] = [
    code.match(/(?<![\w$]|(?<!\.)\.)[\w$]+(?![\w$])/g) ?? ([] as string[]),
    declaredIn(code),
  ];
  const outer = [...declaredIn(fileSource), 'global', 'globalThis', 'exports'];
  return outer.some((name) => used.includes(name) && !inner.includes(name));
}
