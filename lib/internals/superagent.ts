// The private parts of superagent. Checked against 10.

/** What the test has put into a request's body by `.attach()` or `.send()`. */
export function chainedBody(request: object): { multipart: boolean; sent: unknown } {
  return { multipart: !!(request as any)._formData, sent: (request as any)._data };
}
