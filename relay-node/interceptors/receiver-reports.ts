import { COMPACT_UNITS_PER_MS, fromNtp, toCompactNtp } from '../protocols/rtcp/ntp.ts';
import type { ReceptionReport, SenderReport } from '../protocols/rtcp/packet.ts';
import { cnamePacket } from '../protocols/rtcp/serialize.ts';
import type { RtpPacket } from '../protocols/rtp/packet.ts';
import { SequenceLog } from '../protocols/rtp/sequence-log.ts';
import { SEQUENCE_RANGE, TIMESTAMP_RANGE, unwrapNear } from '../protocols/wrapping.ts';
import { RETRANSMITTED } from './attributes.ts';
import type { IncomingStream, Interceptor, SessionContext } from './interceptor.ts';
import { observeRtcp } from './observe.ts';

const REPORT_INTERVAL_MS = 1_000;

/** Tells a publisher how its streams arrive, and hands its sender reports to the tracks for lip sync. */
export function receiverReports(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'publish') return undefined;
  const receptions = new Map<number, Reception>();

  session.every(REPORT_INTERVAL_MS, () => {
    const all = [...receptions.values()];
    const reports = all.flatMap((reception) => reception.report(session.nowMs()) ?? []);
    session.statistics.jitterMs = Math.max(0, ...all.map((reception) => reception.jitterMs));
    session.sendRtcp([
      { type: 'receiver-report', ssrc: session.ssrc, reports },
      cnamePacket(session.ssrc, session.cname),
    ]);
  });

  return {
    bindIncomingRtp(stream, next) {
      const reception = new Reception(stream);
      receptions.set(stream.ssrc, reception);
      return (packet, attributes) => {
        // The sender wants to know what the network lost, not what was left after repair.
        if (!attributes.get(RETRANSMITTED)) reception.receive(packet, session.nowMs());
        next(packet, attributes);
      };
    },
    unbindIncomingRtp: (stream) => void receptions.delete(stream.ssrc),
    bindIncomingRtcp: (next) =>
      observeRtcp(next, (packet) => {
        if (packet.type === 'sender-report') receptions.get(packet.ssrc)?.receiveReport(packet, session.nowMs());
      }),
  };
}

/** The sums of RFC 3550 §A.3 and §A.8 for one stream. */
class Reception {
  readonly #stream: IncomingStream;
  readonly #log = new SequenceLog();
  #highest = 0;
  #total = { expected: 0, received: 0 };
  #reported = { expected: 0, received: 0 };
  #previous: { timestamp: number; arrivalMs: number } | undefined;
  #senderReport: { compactNtp: number; arrivalMs: number } | undefined;
  jitterMs = 0;

  constructor(stream: IncomingStream) {
    this.#stream = stream;
  }

  receive({ sequenceNumber, timestamp }: RtpPacket, arrivalMs: number): void {
    const arrival = this.#log.record(sequenceNumber);
    if (!arrival) return;
    this.#total.received++;
    if (arrival.order === 'late') return;
    this.#total.expected += 1 + arrival.skipped;
    this.#highest = arrival.index - SEQUENCE_RANGE;

    const previous = this.#previous;
    if (previous?.timestamp === timestamp) return;
    this.#previous = { timestamp, arrivalMs };
    if (!previous) return;
    const ticks = unwrapNear(timestamp, previous.timestamp, TIMESTAMP_RANGE) - previous.timestamp;
    const variationMs = Math.abs(arrivalMs - previous.arrivalMs - (1000 * ticks) / this.#stream.clockRate);
    this.jitterMs += (variationMs - this.jitterMs) / 16;
  }

  receiveReport({ ntp, rtpTimestamp }: SenderReport, arrivalMs: number): void {
    this.#senderReport = { compactNtp: toCompactNtp(ntp), arrivalMs };
    this.#stream.synchronize(rtpTimestamp, fromNtp(ntp, arrivalMs));
  }

  report(nowMs: number): ReceptionReport | undefined {
    if (this.#total.received === 0) return undefined;
    const expected = this.#total.expected - this.#reported.expected;
    const lost = expected - (this.#total.received - this.#reported.received);
    this.#reported = { ...this.#total };
    const sender = this.#senderReport;
    return {
      ssrc: this.#stream.ssrc,
      fractionLost: lost > 0 ? Math.floor((256 * lost) / expected) : 0,
      packetsLost: this.#total.expected - this.#total.received,
      highestSequence: this.#highest,
      jitter: Math.round((this.jitterMs * this.#stream.clockRate) / 1000),
      lastSenderReport: sender?.compactNtp ?? 0,
      delaySinceSenderReport: sender ? Math.round((nowMs - sender.arrivalMs) * COMPACT_UNITS_PER_MS) : 0,
    };
  }
}
