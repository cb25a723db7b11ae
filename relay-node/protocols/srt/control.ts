// Control packets (draft-sharabayko-srt §3.2). Sequence numbers and timestamps to be written may be unwrapped.
import { ByteReader } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { TIMESTAMP_RANGE, wrap } from '../wrapping.ts';
import { EXTENSION, type Handshake, parseHandshake, serializeHandshake } from './handshake.ts';
import { HEADER_BYTES, SRT_SEQUENCE_RANGE } from './packet.ts';

const CONTROL_FLAG = 0x8000;
const TYPE = { handshake: 0, keepAlive: 1, ack: 2, nak: 3, shutdown: 5, ackAck: 6, dropRequest: 7, user: 0x7fff };
/** On a word of a loss list, says that the next word ends a range (Appendix A). */
const RANGE_FLAG = 2 ** 31;
/** libsrt writes one word where the draft has no contents, and expects it. */
const PADDING = [0];

/** Both ends are included. */
export interface SequenceRange {
  readonly first: number;
  readonly last: number;
}

export interface Ack {
  readonly type: 'ack';
  readonly ackNumber: number;
  /** The first that has not been received. */
  readonly sequenceNumber: number;
  readonly rttUs: number;
  readonly rttVarianceUs: number;
  readonly availablePackets: number;
  readonly packetsPerSecond: number;
  readonly bytesPerSecond: number;
}

export type Control =
  | Ack
  | { readonly type: 'handshake'; readonly handshake: Handshake }
  | { readonly type: 'keepAlive' | 'shutdown' }
  | { readonly type: 'lightAck'; readonly sequenceNumber: number }
  | { readonly type: 'ackAck'; readonly ackNumber: number }
  | { readonly type: 'nak'; readonly losses: readonly SequenceRange[] }
  | { readonly type: 'dropRequest'; readonly range: SequenceRange }
  | { readonly type: 'keyRequest' | 'keyResponse'; readonly keyMaterial: Buffer };

export type SendControl = (control: Control, nowMs: number) => void;

export function isHandshake(datagram: Buffer): boolean {
  return datagram.length >= HEADER_BYTES && datagram.readUInt16BE(0) === CONTROL_FLAG + TYPE.handshake;
}

export function timestampUsOf(datagram: Buffer): number {
  return datagram.readUInt32BE(8);
}

/** Nothing for a type that live mode has no use for. */
export function parseControl(datagram: Buffer): Control | undefined {
  const reader = new ByteReader(datagram);
  const type = reader.uint(2) - CONTROL_FLAG;
  const subtype = reader.uint(2);
  const information = reader.uint(4);
  reader.uint(4);
  reader.uint(4);
  switch (type) {
    case TYPE.handshake:
      return { type: 'handshake', handshake: parseHandshake(reader) };
    case TYPE.keepAlive:
      return { type: 'keepAlive' };
    case TYPE.ack:
      return parseAck(reader, information);
    case TYPE.nak:
      return { type: 'nak', losses: reader.each(parseLoss) };
    case TYPE.shutdown:
      return { type: 'shutdown' };
    case TYPE.ackAck:
      return { type: 'ackAck', ackNumber: information };
    case TYPE.dropRequest:
      return { type: 'dropRequest', range: { first: readSequence(reader), last: readSequence(reader) } };
    case TYPE.user:
      if (subtype === EXTENSION.KMREQ) return { type: 'keyRequest', keyMaterial: reader.rest() };
      return subtype === EXTENSION.KMRSP ? { type: 'keyResponse', keyMaterial: reader.rest() } : undefined;
    default:
      return undefined;
  }
}

export function serializeControl(control: Control, timestampUs: number, destinationSocketId: number): Buffer {
  const datagram = layOut(control);
  datagram.writeUInt32BE(wrap(timestampUs, TIMESTAMP_RANGE), 8);
  datagram.writeUInt32BE(destinationSocketId, 12);
  return datagram;
}

function readSequence(reader: ByteReader): number {
  const sequenceNumber = reader.uint(4);
  if (sequenceNumber >= SRT_SEQUENCE_RANGE) throw new MalformedError('the sequence number has more than 31 bits');
  return sequenceNumber;
}

function parseAck(reader: ByteReader, ackNumber: number): Control {
  const sequenceNumber = readSequence(reader);
  if (reader.remaining === 0) return { type: 'lightAck', sequenceNumber };
  const rttUs = reader.uint(4);
  const rttVarianceUs = reader.uint(4);
  const availablePackets = reader.uint(4);
  // A small ACK ends here. The word between the two rates is the link's capacity.
  const optional = (): number => (reader.remaining > 0 ? reader.uint(4) : 0);
  const [packetsPerSecond, , bytesPerSecond] = [optional(), optional(), optional()];
  return {
    type: 'ack',
    ackNumber,
    sequenceNumber,
    rttUs,
    rttVarianceUs,
    availablePackets,
    packetsPerSecond,
    bytesPerSecond,
  };
}

function parseLoss(reader: ByteReader): SequenceRange {
  const word = reader.uint(4);
  return word < RANGE_FLAG ? { first: word, last: word } : { first: word - RANGE_FLAG, last: readSequence(reader) };
}

function layOut(control: Control): Buffer {
  switch (control.type) {
    case 'handshake':
      return withBytes(TYPE.handshake, 0, serializeHandshake(control.handshake));
    case 'keepAlive':
    case 'shutdown':
      return withWords(TYPE[control.type], 0, PADDING);
    case 'ack':
      return withWords(TYPE.ack, control.ackNumber, [
        onWire(control.sequenceNumber),
        control.rttUs,
        control.rttVarianceUs,
        control.availablePackets,
        control.packetsPerSecond,
        // The link's capacity steers only file mode, and is not measured.
        0,
        control.bytesPerSecond,
      ]);
    case 'lightAck':
      return withWords(TYPE.ack, 0, [onWire(control.sequenceNumber)]);
    case 'ackAck':
      return withWords(TYPE.ackAck, control.ackNumber, PADDING);
    case 'nak':
      return withWords(TYPE.nak, 0, control.losses.flatMap(lossWords));
    case 'dropRequest':
      return withWords(TYPE.dropRequest, 0, [onWire(control.range.first), onWire(control.range.last)]);
    case 'keyRequest':
      return withBytes(TYPE.user, EXTENSION.KMREQ, control.keyMaterial);
    case 'keyResponse':
      return withBytes(TYPE.user, EXTENSION.KMRSP, control.keyMaterial);
  }
}

function onWire(sequenceNumber: number): number {
  return wrap(sequenceNumber, SRT_SEQUENCE_RANGE);
}

function lossWords({ first, last }: SequenceRange): number[] {
  return first === last ? [onWire(first)] : [RANGE_FLAG + onWire(first), onWire(last)];
}

function withWords(type: number, information: number, words: readonly number[]): Buffer {
  const datagram = allocate(type, 0, information, 4 * words.length);
  let offset = HEADER_BYTES;
  for (const word of words) offset = datagram.writeUInt32BE(word, offset);
  return datagram;
}

function withBytes(type: number, subtype: number, contents: Buffer): Buffer {
  const datagram = allocate(type, subtype, 0, contents.length);
  datagram.set(contents, HEADER_BYTES);
  return datagram;
}

function allocate(type: number, subtype: number, information: number, contentBytes: number): Buffer {
  const datagram = Buffer.allocUnsafe(HEADER_BYTES + contentBytes);
  datagram.writeUInt16BE(CONTROL_FLAG + type, 0);
  datagram.writeUInt16BE(subtype, 2);
  datagram.writeUInt32BE(information, 4);
  return datagram;
}
