import type { Exchange } from '../core/records.js';
import { isSecretName } from '../records/redact.js';

function valuesIn(value: unknown, { isSecret = false, depth = 0 } = {}): string[] {
  if (typeof value === 'string') return isSecret ? [value] : [];
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || depth > 8) return [];
  return Object.entries(value)
    .slice(0, 200)
    .flatMap(([name, item]) =>
      valuesIn(item, { isSecret: isSecret || isSecretName(name), depth: depth + 1 }),
    );
}

/** The credentials in a header: what follows a scheme, each cookie or parameter, and the password of Basic. */
function partsOf(header: string): string[] {
  const basic = /^Basic (\S+)/i.exec(header)?.[1];
  const login = basic ? Buffer.from(basic, 'base64').toString() : '';
  const parameters = Array.from(header.matchAll(/(?<![\w.-])([\w.-]+)="?([^\s;,"]+)/g))
    .filter(([, name]) => !/^(path|domain|expires|max-age|samesite|realm|uri)$/i.test(name!))
    .map((match) => match[2]!);
  return [header, header.replace(/^[\w-]+ /, ''), login.slice(login.indexOf(':') + 1), ...parameters];
}

function parsed(text: string | undefined): unknown {
  try {
    return JSON.parse(text ?? '');
  } catch {
    return undefined;
  }
}

function spellingsOf(secret: string): string[] {
  const inForm = new URLSearchParams({ '': secret }).toString().slice(1);
  const decoded = new URLSearchParams(`v=${secret.replace(/[&+]/g, encodeURIComponent)}`).get('v')!;
  const inUrl = encodeURIComponent(Buffer.from(secret).toString());
  return [secret, decoded, JSON.stringify(secret).slice(1, -1), inForm, inUrl];
}

/** The values of password-like fields and headers, which the app may have repeated in a log or an error. */
export function secretsOf(exchange: Exchange): string[] {
  const { url, requestHeaders, responseHeaders, requestBody, responseBody, sender } = exchange;
  const query = Array.from(new URLSearchParams(url.split('?')[1]), ([name, value]) => ({
    [name.split(/[[\]]/).find(isSecretName) ?? name]: value,
  }));
  return [
    ...valuesIn([requestHeaders, responseHeaders]).flatMap(partsOf),
    ...valuesIn([query, requestBody, parsed(responseBody), sender]),
  ].flatMap(spellingsOf);
}
