// The private parts of nodemailer: a mailer's transport. Checked against 10.6.
import { buffer } from 'node:stream/consumers';
import { assign, patch } from '../node/patch.js';

export interface Envelope {
  from: string | false;
  to: string[];
}

/** Takes a composed message. Undefined leaves the mail that is being sent to its own transport. */
type Catch = () => ((raw: Buffer, envelope: Envelope) => Promise<void>) | undefined;

/** These send nothing, and the app may use what they answer. */
const LOCAL = ['JSONTransport', 'StreamTransport'];

function catching(transport: any, take: NonNullable<ReturnType<Catch>>): object {
  async function deliver({ message }: any): Promise<object> {
    const envelope = message.getEnvelope();
    if (envelope.to.length === 0)
      throw Object.assign(new Error('No recipients defined'), { code: 'EENVELOPE' });
    const messageId = message.messageId();
    await take(await buffer(message.createReadStream()), envelope);
    return { accepted: envelope.to, rejected: [], pending: [], response: '250 OK', envelope, messageId };
  }
  const send = (mail: any, done: (error: unknown, info?: object) => void): void =>
    void deliver(mail).then((info) => done(null, info), done);
  return Object.create(transport, { send: { value: send } });
}

/** Catches what the mailers of one copy of nodemailer send. Returns the undos. */
export function catchMail(nodemailer: any, catcher: Catch): Array<() => void> {
  const mailers = [{}, { pool: true }].map((options) => nodemailer.createTransport(options));
  const sendMail = patch(
    Object.getPrototypeOf(mailers[0]),
    'sendMail',
    (original) =>
      function (this: any, ...args: unknown[]) {
        const take = LOCAL.includes(this.transporter.name) ? undefined : catcher();
        // A view of the mailer for this one mail, as it is composed over several turns.
        const mailer = take
          ? Object.create(this, {
              transporter: { value: catching(this.transporter, take) },
              getSocket: { value: false },
            })
          : this;
        return original.apply(mailer, args);
      },
  );
  const verifies = mailers.map(({ transporter }) => {
    const prototype = Object.getPrototypeOf(transporter);
    const { verify } = prototype;
    return assign(prototype, 'verify', function (this: unknown, done?: (error: null, ready: true) => void) {
      if (!catcher()) return verify.call(this, done);
      return done ? void Promise.resolve().then(() => done(null, true)) : Promise.resolve(true);
    });
  });
  return [sendMail, ...verifies];
}
