/**
 * An outgoing connection that is about to be opened.
 * @example
 * context.guard(({ port, line }) => (port === 25 ? new Error(`${line} sends real mail`) : undefined));
 */
export interface OutgoingConnection {
  /** The name or the IP address that it goes to. */
  host: string;
  /** The port that it goes to. */
  port: number;
  /** The path of the socket, if it is a local one. */
  path?: string;
  /** Its `host:port`, or its path. */
  address: string;
  /** What it speaks, if its client is a known one or has sent something. */
  protocol?: 'postgres' | 'mysql' | 'redis' | 'mongodb' | 'smtp' | 'broker';
  /** The line of code that opens it. */
  readonly line: string;
  /**
   * Whether one of these packages opens it.
   * @example
   * context.guard((connection) => (connection.isFrom('stripe') ? new Error('A real charge') : undefined));
   */
  isFrom(...packages: string[]): boolean;
}
