// The private parts of @nestjs/jwt. Checked against 12.0.

type Verify = (token: string, options?: object) => unknown;

export interface JwtService {
  verify: Verify;
  verifyAsync: Verify;
}

/** An app's own class may be called `JwtService` too. */
export function isNestJwtService(service: object): boolean {
  return 'getSecretKey' in service;
}

export function verifyOptionsOf(service: JwtService): object | undefined {
  return (service as any).options?.verifyOptions;
}

/** The service without its module's options, whose key provider would win over a `secret` given in the call. */
export function withoutKeys(service: JwtService): JwtService {
  return Object.create(service, { options: { value: {} } });
}
