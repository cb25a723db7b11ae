import { toNtp } from '../protocols/rtcp/ntp.ts';
import { cnamePacket } from '../protocols/rtcp/serialize.ts';
import type { Interceptor, OutgoingStream, SessionContext } from './interceptor.ts';

const TICK_MS = 1_000;
/** A player needs a few reports before it can line its tracks up. After that they only follow drift. */
const EAGER_REPORTS = 5;
const TICKS_BETWEEN_LATER_REPORTS = 4;

/** Tells a viewer which timestamps of its audio and video belong together. */
export function senderReports(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'play') return undefined;
  const streams = new Set<OutgoingStream>();
  let ticks = 0;

  session.every(TICK_MS, () => {
    if (++ticks > EAGER_REPORTS && ticks % TICKS_BETWEEN_LATER_REPORTS !== 0) return;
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
