// The private parts of superagent. Checked against 10.

/** What the test has put into a request's body by `.attach()` or `.send()`. */
export function chainedBody(request: object): { multipart: boolean; sent: unknown } {
  return { multipart: !!(request as any)._formData, sent: (request as any)._data };
}

/** The URL that the app takes a request to have, by its headers. */
function urlSeenByApp(request: any): string {
  const url = new URL(request.url);
  const host = String(request.get('x-forwarded-host') ?? request.get('host') ?? '')
    .split(',')[0]!
    .trim();
  if (URL.canParse(`http://${host}`)) url.hostname = new URL(`http://${host}`).hostname;
  // To an app behind a proxy this request is secure, and so it may set a Secure cookie.
  if (/^https\b/i.test(request.get('x-forwarded-proto') ?? '')) url.protocol = 'https:';
  return url.href;
}

/** Makes a client's jar go by that URL too. Returns the function that gives a request its cookies. */
export function followForwardedUrls(client: any): (request: object) => void {
  const { _saveCookies: save, _attachCookies: attach } = client;
  client._saveCookies = (response: any): void => {
    save.call(client, response);
    const withDomain = [response.headers['set-cookie'] ?? []]
      .flat()
      .filter((cookie) => /;\s*domain=/i.test(cookie));
    if (withDomain.length > 0 && response.request?.get)
      save.call(client, {
        headers: { 'set-cookie': withDomain },
        request: { url: urlSeenByApp(response.request) },
      });
  };
  const cookiesFor = (url: URL): string[] => {
    const probe = { url: url.href, cookies: '' };
    attach.call(client, probe);
    return probe.cookies.split(/;\s*/).filter(Boolean);
  };
  return (request: any) => {
    if (!['host', 'x-forwarded-host', 'x-forwarded-proto'].some((name) => request.get(name))) return;
    const seen = new URL(urlSeenByApp(request));
    const real = Object.assign(new URL(request.url), { protocol: seen.protocol });
    request.cookies = [...new Set([...cookiesFor(real), ...cookiesFor(seen)])].join('; ');
  };
}
