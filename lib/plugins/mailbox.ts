import { createRequire } from 'node:module';
import { join } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { installLine } from '../project/package-manager.js';
import { packageFolder } from '../project/installed.js';
import { optionalPeer } from '../project/optional-peer.js';
import { differences, type Pattern } from '../records/partial-match.js';
import type { Plugin } from '../core/plugin.js';
import type { Records } from '../records/selectable-records.js';
import { catchMail, type Envelope } from '../internals/nodemailer.js';

/**
 * One mail that the app sent, whose addresses have no display names.
 * @example const { subject, links } = t.mail.one({ to: 'customer@example.com' });
 */
export interface Mail {
  /** The address of its sender. */
  from: string;
  /** The addresses that it was sent to. */
  to: string[];
  /** The addresses that got a copy. */
  cc: string[];
  /** The addresses that got a blind copy. */
  bcc: string[];
  /** Its subject, decoded. */
  subject: string;
  /** Its plain text, decoded. */
  text: string;
  /** Its HTML, decoded. */
  html: string;
  /** The URLs of its links, and those in its text, each once. */
  links: string[];
  /** Its attached files, decoded. */
  attachments: Array<{ filename: string | undefined; contentType: string; content: Buffer }>;
}

type Recipients = 'to' | 'cc' | 'bcc';
type Fields = Pattern<Omit<Mail, Recipients>> & {
  [K in Recipients]?: string | RegExp | Array<string | RegExp>;
};

/**
 * The mail that the running test has made the app send. A string selects by a part of the subject.
 * @example expect(t.mail.one('Your receipt').to).toEqual(['customer@example.com']);
 */
export type Mailbox = Records<Mail, Fields>;

interface Person {
  address?: string;
  group?: Person[];
}

const ENTITIES: Record<string, string> = { amp: '&', quot: '"', apos: "'", lt: '<', gt: '>' };

const unescaped = (text: string): string =>
  text.replace(
    /&(?:#x([\da-f]{1,5})|#(\d{1,6})|(amp|quot|apos|lt|gt));/gi,
    (_, hex?: string, decimal?: string, name = '') =>
      ENTITIES[name.toLowerCase()] ?? String.fromCodePoint(hex ? parseInt(hex, 16) : Number(decimal)),
  );

function linksIn(html: string, text: string): string[] {
  const anchors = Array.from(
    html.matchAll(/<a\s[^<>]*?\bhref\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))/gi),
    (match) => unescaped(match[1] ?? match[2] ?? match[3]!).trim(),
  );
  const written =
    `${text} ${unescaped(html.replace(/<[^<>]*>/g, ' '))}`.match(/https?:\/\/[^\s<>"\]]+/g) ?? [];
  // The stop of a sentence is no part of the URL before it.
  const trimmed = written.map((url) => url.replace(url.includes('(') ? /[.,;:!?']+$/ : /[.,;:!?')]+$/, ''));
  return [...new Set([...anchors.filter((href) => /^[a-z][\w+.-]*:\/\//i.test(href)), ...trimmed])];
}

const addressesOf = (people: Person[] = []): string[] =>
  people.flatMap(({ address, group }) => (group ? addressesOf(group) : (address ?? [])));

async function loadParser(): Promise<(raw: Buffer, envelope: Envelope) => Promise<Mail>> {
  const loaded = await optionalPeer('postal-mime', () => import('postal-mime'));
  if (!loaded)
    throw new TestbedError(
      `mailbox() needs postal-mime, which is not installed.\nRun: ${installLine('postal-mime')}`,
    );
  // What require() gives is the parser in postal-mime 4, and holds it in 2.
  const parser =
    'parse' in loaded.default ? loaded.default : (loaded.default as unknown as typeof loaded).default;
  return async (raw, envelope) => {
    const parsed = await parser.parse(raw);
    const [to, cc] = [addressesOf(parsed.to), addressesOf(parsed.cc)];
    // The line break that ends the message is no part of what the app wrote.
    const [text, html] = [parsed.text, parsed.html].map((body = '') => body.replace(/\r?\n$/, '')) as [
      string,
      string,
    ];
    return {
      from: addressesOf(parsed.from && [parsed.from])[0] ?? '',
      to,
      cc,
      bcc: envelope.to.filter(
        (address) => ![...to, ...cc].some((shown) => shown.toLowerCase() === address.toLowerCase()),
      ),
      subject: parsed.subject ?? '',
      text,
      html,
      links: linksIn(html, text),
      attachments: parsed.attachments.map(({ filename, mimeType, content }) => ({
        filename: filename ?? undefined,
        contentType: mimeType,
        content: Buffer.from(content as ArrayBuffer),
      })),
    };
  };
}

/** One address selects a mail that has it among others, in any case, with or without a name. */
function comparable(mail: Mail, fields: Fields): object {
  const chosen = (['from', 'to', 'cc', 'bcc'] as const).flatMap((key) => {
    const wanted = fields[key];
    if (wanted === undefined || Array.isArray(wanted)) return [];
    const all = [mail[key]].flat();
    if (typeof wanted !== 'string')
      return [[key, all.find((each) => differences(each, wanted).length === 0) ?? mail[key]]];
    const address = (/<(.*)>/.exec(wanted)?.[1] ?? wanted).toLowerCase();
    return all.some((each) => each.toLowerCase() === address) ? [[key, wanted]] : [];
  });
  return { ...mail, ...Object.fromEntries(chosen) };
}

/** Nodemailer has one build for `import` and another for `require`, and an app may use both. */
/** Each copy that the app may use: both builds of its own, and the one that Nest's mailer has brought. */
async function loadNodemailer(): Promise<object[]> {
  const folders = [process.cwd(), packageFolder('@nestjs-modules/mailer', process.cwd()) ?? []].flat();
  const loaders = [
    () => import('nodemailer'),
    ...folders.map((folder) => async () => createRequire(join(folder, 'index.js'))('nodemailer')),
  ];
  const copies = new Map<unknown, object>();
  for (const load of loaders) {
    const copy = await optionalPeer('nodemailer', load);
    if (copy) copies.set(copy.createTransport, copy);
  }
  if (copies.size > 0) return [...copies.values()];
  throw new TestbedError(
    'mailbox() catches the mail of nodemailer, which is not installed. Remove the plugin.',
  );
}

/**
 * Catches the mail that the app sends with nodemailer.
 * @example mail = this.use(mailbox());
 */
export function mailbox(): Plugin<Mailbox> {
  return {
    name: 'mailbox',
    async start(context) {
      const parse = await loadParser();
      const { records, add } = context.records<Mail, Fields>({
        title: 'Mail',
        noun: 'mail',
        nameOf: ({ subject }) => subject,
        line: ({ from, to, subject }) => `${from} → ${to.join(', ')}: ${subject}`,
        comparable,
      });
      const composing = new Set<object>();
      const catcher = (): ((raw: Buffer, envelope: Envelope) => Promise<void>) | undefined => {
        if (!context.isOurs()) return undefined;
        const test = context.currentTest();
        return async (raw, envelope) => {
          composing.add(raw);
          const mail = await parse(raw, envelope).finally(() => composing.delete(raw));
          test.run(() => add(mail));
        };
      };
      for (const nodemailer of await loadNodemailer())
        for (const undo of catchMail(nodemailer, catcher)) context.onInert(undo);
      return { handle: records, pending: () => Array.from(composing, () => 'a mail that is being sent') };
    },
  };
}
