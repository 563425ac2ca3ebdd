import { resumableError, startingAt, startOf, type Document, type Sending } from '../../internals/mongodb.js';

/**
 * Takes the app's change streams past an undo that no filter can hide. A collection that is dropped would even
 * end its streams for good. So each is told that its cursor is lost, and the driver resumes it after the undo.
 */
export class ChangeStreams {
  /** How many such undos have begun. */
  #undos = 0;
  /** The cluster time just after the last one. */
  #resumeAt = 0n;
  /** How many had begun when each cursor was opened, by its session. */
  readonly #openedAfter = new WeakMap<object, number>();

  /** `undo` gives the cluster time of its end. */
  async skip(undo: () => Promise<bigint>): Promise<void> {
    this.#undos++;
    this.#resumeAt = (await undo()) + 1n;
  }

  /** Whether the command opens a stream at a point before the last undo. */
  startsTooEarly({ command }: Sending): boolean {
    const start = startOf(command.pipeline?.[0]?.$changeStream);
    return start !== undefined && start < this.#resumeAt;
  }

  /** Sends any command, and steps in for those of change streams. */
  async pass(sending: Sending, send: (command: Document) => Promise<unknown>): Promise<unknown> {
    const { command, session } = sending;
    const [first, ...stages] = Array.isArray(command.pipeline) ? command.pipeline : [];
    if (session && first?.$changeStream) {
      this.#openedAfter.set(session, this.#undos);
      if (!this.startsTooEarly(sending)) return send(command);
      const $changeStream = startingAt(first.$changeStream, this.#resumeAt, sending);
      return send({ ...command, pipeline: [{ $changeStream }, ...stages] });
    }
    // A session of the app's own may go on to other cursors.
    if (session?.explicit && (command.find || command.aggregate)) this.#openedAfter.delete(session);
    const undos = session && this.#openedAfter.get(session);
    if (undos === undefined || !command.getMore) return send(command);
    const reply = undos === this.#undos ? await send(command) : undefined;
    if (undos !== this.#undos) throw resumableError(sending);
    return reply;
  }
}
