// The private parts of superagent. Checked against 10.

/** What the test has put into a request's body by `.attach()` or `.send()`. */
export function chainedBody(request: object): { multipart: boolean; sent: unknown } {
  return { multipart: !!(request as any)._formData, sent: (request as any)._data };
}

/** Gives a request the cookies that the client's jar would send over HTTPS. */
export function attachSecureCookies(client: any, request: any): void {
  const secure = { url: request.url.replace(/^http:/, 'https:'), cookies: '' };
  client._attachCookies(secure);
  request.cookies = secure.cookies;
}
