import type { SessionStatistics } from '../../shared/reports.ts';
import { COMPACT_UNITS_PER_MS, toCompactNtp, toNtp } from '../protocols/rtcp/ntp.ts';
import type { ReceptionReport, RtcpPacket } from '../protocols/rtcp/packet.ts';
import { SequenceLog } from '../protocols/rtp/sequence-log.ts';
import type { Interceptor, OutgoingStream, SessionContext } from './interceptor.ts';
import { observeRtcp } from './observe.ts';

const UPDATE_INTERVAL_MS = 1_000;

export function emptyStatistics(): SessionStatistics {
  return {
    packetsReceived: 0,
    bytesReceived: 0,
    packetsSent: 0,
    bytesSent: 0,
    packetsLost: 0,
    packetsRecovered: 0,
    packetsRebuilt: 0,
    parityPackets: 0,
    packetsRetransmitted: 0,
    packetsNacked: 0,
    keyframeRequests: 0,
    jitterMs: 0,
    roundTripMs: null,
  };
}

/** Counts a session's traffic for the API. */
export function statistics(session: SessionContext): Interceptor {
  return session.action === 'publish' ? publisherStatistics(session) : viewerStatistics(session);
}

function countFeedback(totals: SessionStatistics, packet: RtcpPacket): void {
  if (packet.type === 'nack') totals.packetsNacked += packet.sequenceNumbers.length;
  if (packet.type === 'pli' || packet.type === 'fir') totals.keyframeRequests++;
}

function publisherStatistics({ statistics: totals }: SessionContext): Interceptor {
  return {
    bindIncomingRtp(_, next) {
      const log = new SequenceLog();
      return (packet, attributes) => {
        const arrival = log.record(packet.sequenceNumber);
        totals.packetsReceived++;
        totals.bytesReceived += packet.payload.length;
        totals.packetsLost = Math.max(
          0,
          totals.packetsLost + (arrival?.order === 'late' ? -1 : (arrival?.skipped ?? 0)),
        );
        next(packet, attributes);
      };
    },
    bindOutgoingRtcp: (next) => observeRtcp(next, (packet) => countFeedback(totals, packet)),
  };
}

function viewerStatistics(session: SessionContext): Interceptor {
  const totals = session.statistics;
  const streams = new Map<number, { stream: OutgoingStream; lost: number; jitterMs: number }>();

  function readReport({ ssrc, packetsLost, jitter, lastSenderReport, delaySinceSenderReport }: ReceptionReport): void {
    const entry = streams.get(ssrc);
    if (!entry) return;
    entry.lost = Math.max(0, packetsLost);
    entry.jitterMs = (1000 * jitter) / entry.stream.clockRate;
    if (lastSenderReport === 0) return;
    const roundTrip = (toCompactNtp(toNtp(session.nowMs())) - lastSenderReport - delaySinceSenderReport) | 0;
    totals.roundTripMs = Math.max(0, roundTrip / COMPACT_UNITS_PER_MS);
  }

  function update(): void {
    totals.packetsSent = totals.bytesSent = totals.packetsLost = totals.jitterMs = 0;
    for (const { stream, lost, jitterMs } of streams.values()) {
      const { packets, bytes } = stream.sent();
      totals.packetsSent += packets;
      totals.bytesSent += bytes;
      totals.packetsLost += lost;
      totals.jitterMs = Math.max(totals.jitterMs, jitterMs);
    }
  }
  session.every(UPDATE_INTERVAL_MS, update);

  return {
    // An SSRC that is bound again, for a new codec, takes the place of its earlier binding.
    bindOutgoingRtp: (stream) => void streams.set(stream.ssrc, { stream, lost: 0, jitterMs: 0 }),
    bindIncomingRtcp: (next) =>
      observeRtcp(next, (packet) => {
        countFeedback(totals, packet);
        if ('reports' in packet) for (const report of packet.reports) readReport(report);
      }),
    close: update,
  };
}
