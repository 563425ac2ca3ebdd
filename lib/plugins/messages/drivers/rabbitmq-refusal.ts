const CODES = { ACCESS_REFUSED: 403, RESOURCE_LOCKED: 405, PRECONDITION_FAILED: 406 };

/** Why RabbitMQ closes a channel, in its own words. */
export interface Refusal {
  kind: keyof typeof CODES;
  reason: string;
}

export const failedPrecondition = (reason: string): Refusal => ({ kind: 'PRECONDITION_FAILED', reason });

export const refusedAccess = (reason: string): Refusal => ({ kind: 'ACCESS_REFUSED', reason });

/** The error that `amqplib` makes of it. `lead` says what has failed. */
export function errorOf(lead: string, { kind, reason }: Refusal): Error {
  const code = CODES[kind];
  const message = `${lead} ${code} (${kind.replace('_', '-')}) with message "${kind} - ${reason}"`;
  return Object.assign(new Error(message), { code });
}
