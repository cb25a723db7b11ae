// Transport-wide congestion control feedback (draft-holmer-rmcat-transport-wide-cc-extensions-01 §3.1).
import { uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { SEQUENCE_RANGE, wrap } from '../wrapping.ts';
import { FEEDBACK_FORMAT, PACKET_TYPE, type RawRtcp, type RtcpPacket } from './packet.ts';

export interface TransportFeedback {
  readonly ssrc: number;
  readonly mediaSsrc: number;
  readonly feedbackCount: number;
  readonly baseSequence: number;
  /** One entry for each sequence number from the base on: when it arrived, or nothing. Gaps must be under 8 s. */
  readonly arrivalsMs: readonly (number | undefined)[];
}

const REFERENCE_UNIT_MS = 64;
const TICKS_PER_MS = 4;
const SYMBOLS_PER_CHUNK = 7;
const TWO_BIT_VECTOR_CHUNK = 0xc000;
const VECTOR_CHUNK = 0x8000;
/** Where the fields are in the body. */
const AT = { baseSequence: 8, statusCount: 10, reference: 12, chunks: 16 } as const;
/** A run of losses takes two bytes however long it is, so this bounds the work that one packet can ask for. */
const MAX_READ_STATUSES = 4_096;

export function transportCcPacket(feedback: TransportFeedback): RawRtcp {
  const { ssrc, mediaSsrc, feedbackCount, baseSequence, arrivalsMs } = feedback;
  const reference = Math.floor((arrivalsMs.find((arrival) => arrival !== undefined) ?? 0) / REFERENCE_UNIT_MS);

  let previousTicks = reference * REFERENCE_UNIT_MS * TICKS_PER_MS;
  const deltas: number[] = [];
  // A packet's status symbol happens to equal the number of bytes in its delta.
  const symbols = arrivalsMs.map((arrivalMs) => {
    if (arrivalMs === undefined) return 0;
    const delta = Math.max(-0x8000, Math.min(0x7fff, Math.round(arrivalMs * TICKS_PER_MS) - previousTicks));
    previousTicks += delta;
    const bytes = delta >= 0 && delta <= 0xff ? [delta] : [(delta >> 8) & 0xff, delta & 0xff];
    deltas.push(...bytes);
    return bytes.length;
  });

  const chunks: Buffer[] = [];
  for (let start = 0; start < symbols.length; start += SYMBOLS_PER_CHUNK) {
    const group = symbols.slice(start, start + SYMBOLS_PER_CHUNK);
    const chunk = group.reduce((bits, symbol, place) => bits | (symbol << (12 - 2 * place)), TWO_BIT_VECTOR_CHUNK);
    chunks.push(uint(2, chunk));
  }

  const body = Buffer.concat([
    uint(4, ssrc),
    uint(4, mediaSsrc),
    uint(2, wrap(baseSequence, SEQUENCE_RANGE)),
    uint(2, symbols.length),
    uint(3, wrap(reference, 2 ** 24)),
    uint(1, feedbackCount & 0xff),
    ...chunks,
    Buffer.from(deltas),
  ]);
  return { type: 'raw', packetType: PACKET_TYPE.transportFeedback, count: FEEDBACK_FORMAT.transportCc, body };
}

export function isTransportCc(packet: RtcpPacket): packet is RawRtcp {
  return (
    packet.type === 'raw' &&
    packet.packetType === PACKET_TYPE.transportFeedback &&
    packet.count === FEEDBACK_FORMAT.transportCc
  );
}

/** Calls back for each packet in order, with its time on the receiver's clock if it arrived. Throws a `MalformedError`. */
export function readTransportCc(
  { body }: RawRtcp,
  visit: (sequenceNumber: number, arrivalMs: number | undefined) => void,
): void {
  const need = (end: number): void => {
    if (end > body.length) throw new MalformedError('the transport-cc feedback ends early');
  };
  need(AT.chunks);
  const count = body.readUInt16BE(AT.statusCount);
  if (count > MAX_READ_STATUSES) throw new MalformedError('the transport-cc feedback is of too many packets');
  const symbols: number[] = [];
  let at: number = AT.chunks;
  for (; symbols.length < count; at += 2) {
    need(at + 2);
    unpackChunk(body.readUInt16BE(at), symbols, count);
  }
  let sequenceNumber = body.readUInt16BE(AT.baseSequence);
  let ticks = body.readUIntBE(AT.reference, 3) * REFERENCE_UNIT_MS * TICKS_PER_MS;
  for (const deltaBytes of symbols) {
    if (deltaBytes > 2) throw new MalformedError('the transport-cc feedback has a reserved status');
    need(at + deltaBytes);
    if (deltaBytes > 0) ticks += deltaBytes === 1 ? body.readUInt8(at) : body.readInt16BE(at);
    at += deltaBytes;
    visit(sequenceNumber++ % SEQUENCE_RANGE, deltaBytes > 0 ? ticks / TICKS_PER_MS : undefined);
  }
}

/** A chunk is a run of one symbol, or fourteen bits of symbols that take one bit or two. */
function unpackChunk(chunk: number, symbols: number[], count: number): void {
  if (chunk < VECTOR_CHUNK) {
    for (let left = chunk & 0x1fff; left > 0 && symbols.length < count; left--) symbols.push(chunk >> 13);
    return;
  }
  const bits = chunk >= TWO_BIT_VECTOR_CHUNK ? 2 : 1;
  for (let shift = 14 - bits; shift >= 0 && symbols.length < count; shift -= bits)
    symbols.push((chunk >> shift) & (2 ** bits - 1));
}
