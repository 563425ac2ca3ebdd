// A test speaks for the service at the other end, whose serializers are not in this project. Where the app has
// custom ones, the form that it understands is found by trying those that are here.
import { differences } from '../../records/partial-match.js';
import { payloadOf, read, write, type Packet } from '../../internals/nest-microservices-codecs.js';
import type { Party } from '../../internals/nest-microservices-party.js';
import { bytesOf, jsonOrText, type Wire } from '../../internals/nest-microservices-wire.js';
import { throughJson } from './sent-message.js';

type Part = 'serializer' | 'deserializer';

const otherRole = ({ role }: Party): Party['role'] => (role === 'Server' ? 'Client' : 'Server');

const standardPart = (party: Party, part: Part): object => party.standard(otherRole(party))[part] as object;

/** The custom parts that a counterpart of `party` may have: those of the app's own counterparts, then the party's. */
function customParts(party: Party, known: Party[], part: Part): object[] {
  const counterparts = known.filter((each) => each.transport === party.transport && each.role !== party.role);
  return [...counterparts, party].flatMap((each) => each.custom(part) ?? []);
}

const isSame = (a: unknown, b: unknown): boolean =>
  differences(a, b).length === 0 && differences(b, a).length === 0;

/** How well a packet has come through: 0 if it would get lost, 1 if its payload has changed, and 2 if it is whole. */
function fidelity(reader: Party, sent: Packet, got: Packet): number {
  const isRequest = sent.pattern !== undefined;
  const [payload, arrived] = isRequest
    ? [sent.data, got.data]
    : [sent.err ?? sent.response, got.err ?? got.response];
  const needsId = sent.id && (isRequest ? reader.transport !== 'kafka' : reader.transport === 'mqtt');
  const needsPattern = isRequest && reader.transport === 'rabbitmq';
  if ((needsId && got.id === undefined) || (needsPattern && got.pattern === undefined)) return 0;
  if (arrived === undefined && payload !== undefined) return 0;
  return isSame(throughJson(arrived), throughJson(payloadOf(reader, payload))) ? 2 : 1;
}

/** Puts a packet into `blank`, in the form that `reader` understands. */
export async function writeFor(reader: Party, known: Party[], packet: Packet, blank: Wire): Promise<Wire> {
  const using = (serializer: object) => (): Promise<Wire> => write(reader, serializer, packet, blank);
  const standard = using(standardPart(reader, 'serializer'));
  const deserializer = reader.custom('deserializer');
  if (!deserializer) return standard();
  const payload = packet.data ?? packet.response;
  const isBytes = Buffer.isBuffer(payload);
  const bare = async (): Promise<Wire> =>
    reader.transport === 'kafka'
      ? standard()
      : { ...blank, body: bytesOf(isBytes ? payload : JSON.stringify(payload)) };
  const forms = [standard, ...customParts(reader, known, 'serializer').map(using), bare];
  let best: { wire: Wire; score: number } | undefined;
  for (const form of isBytes ? [bare, ...forms] : forms) {
    try {
      const wire = await form();
      const score = fidelity(reader, packet, await read(reader, deserializer, wire));
      if (score > (best?.score ?? 0)) best = { wire, score };
      if (score === 2) break;
    } catch {
      // The deserializer does not know this form.
    }
  }
  return best?.wire ?? standard();
}

/** Reads a response of `server`. */
export async function readFrom(server: Party, known: Party[], wire: Wire): Promise<Packet> {
  for (const deserializer of server.custom('serializer') ? customParts(server, known, 'deserializer') : []) {
    const packet = await read(server, deserializer, wire).catch(() => undefined);
    if (packet && (packet.isDisposed || packet.err || packet.response !== undefined)) return packet;
  }
  return read(server, standardPart(server, 'deserializer'), wire).catch(() => ({
    response: jsonOrText(wire.body),
    isDisposed: true,
  }));
}
