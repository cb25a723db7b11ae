// Transport-wide congestion control feedback (draft-holmer-rmcat-transport-wide-cc-extensions-01 §3.1).
import { uint } from '../bytes.ts';
import { SEQUENCE_RANGE, wrap } from '../wrapping.ts';
import { FEEDBACK_FORMAT, PACKET_TYPE, type RawRtcp } from './packet.ts';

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
