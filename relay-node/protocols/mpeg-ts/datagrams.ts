import { EMPTY } from '../bytes.ts';
import { unlessMalformed } from '../malformed.ts';
import { parseRtp, type RtpPacket } from '../rtp/packet.ts';
import { SEQUENCE_RANGE, unwrapNear } from '../wrapping.ts';
import type { TsCounters } from './events.ts';
import { STRIDES, SYNC_BYTE } from './packet-finder.ts';

/** A sequence number further back or ahead than these means that the sender began again (RFC 3550 §A.1). */
const MAX_MISORDER = 100;
const MAX_DROPOUT = 3000;

/** Takes the transport stream out of one sender's datagrams, which are bare or in RTP (RFC 2250 §2). */
export class DatagramReader {
  readonly #counters: TsCounters;
  #previous: { readonly ssrc: number; readonly sequenceNumber: number } | undefined;
  #isBare = false;

  constructor(counters: TsCounters) {
    this.#counters = counters;
  }

  read(datagram: Buffer): Buffer {
    const packet = asRtp(datagram);
    const previous = packet?.ssrc === this.#previous?.ssrc ? this.#previous : undefined;
    // A bare datagram may begin within a packet, as FFmpeg's do, and so look like RTP; but not twice with one SSRC.
    this.#isBare = !packet || (this.#isBare && !previous);
    if (packet && previous) {
      const step = unwrapNear(packet.sequenceNumber, previous.sequenceNumber, SEQUENCE_RANGE) - previous.sequenceNumber;
      if (step <= 0 && step >= -MAX_MISORDER) {
        this.#counters.lateDatagrams++;
        return EMPTY;
      }
      if (step > 1 && step <= MAX_DROPOUT) this.#counters.missingDatagrams += step - 1;
    }
    this.#previous = packet && { ssrc: packet.ssrc, sequenceNumber: packet.sequenceNumber };
    return packet && !this.#isBare ? packet.payload : datagram;
  }
}

function asRtp(datagram: Buffer): RtpPacket | undefined {
  if ((datagram[0] ?? 0) >> 6 !== 2) return undefined;
  const packet = unlessMalformed(() => parseRtp(datagram));
  if (!packet || (packet.payload[0] !== SYNC_BYTE && packet.payload[4] !== SYNC_BYTE)) return undefined;
  return STRIDES.some((stride) => packet.payload.length % stride === 0) ? packet : undefined;
}
