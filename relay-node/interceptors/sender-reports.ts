import { toNtp } from '../protocols/rtcp/ntp.ts';
import { cnamePacket } from '../protocols/rtcp/serialize.ts';
import type { Interceptor, OutgoingStream, SessionContext } from './interceptor.ts';

const REPORT_INTERVAL_MS = 1_000;

/** Tells a viewer which timestamps of its audio and video belong together. */
export function senderReports(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'play') return undefined;
  const streams = new Set<OutgoingStream>();

  session.every(REPORT_INTERVAL_MS, () => {
    const nowMs = session.nowMs();
    for (const stream of streams) {
      const { ssrc } = stream;
      const rtpTimestamp = stream.timestampAt(nowMs);
      const { packets: packetCount, bytes: octetCount } = stream.sent();
      if (rtpTimestamp === undefined || packetCount === 0) continue;
      session.sendRtcp([
        { type: 'sender-report', ssrc, ntp: toNtp(nowMs), rtpTimestamp, packetCount, octetCount, reports: [] },
        cnamePacket(ssrc, session.cname),
      ]);
    }
  });

  return {
    bindOutgoingRtp: (stream) => void streams.add(stream),
    unbindOutgoingRtp: (stream) => void streams.delete(stream),
  };
}
