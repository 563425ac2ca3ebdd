import { readdirSync, readFileSync } from 'node:fs';

export const PAGES = [
  ...readdirSync('.').filter((name) => name.endsWith('.md')),
  ...readdirSync('docs').map((name) => `docs/${name}`),
];

export const read = (path: string) => readFileSync(path, 'utf8');

const withoutCode = (text: string) => text.replace(/^ *```[^]*?^ *```/gm, '');

/** The anchors that GitHub gives a page's headings. */
export function anchorsOf(page: string): string[] {
  const slugs = Array.from(withoutCode(read(page)).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .replace(/\]\([^)]*\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((each) => each === slug).length;
    return earlier > 0 ? `${slug}-${earlier}` : slug;
  });
}

/** The targets of a page's links into this repository. */
export const linksOf = (page: string): string[] =>
  Array.from(withoutCode(read(page)).matchAll(/\]\((?!\w+:)([^)\s]+)\)/g), ([, target]) => target);
