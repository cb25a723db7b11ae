// An Opus encoder adds in-band FEC only while it hears of loss, and a relay hides its viewers' loss from a publisher.

import { LossSampler } from '../protocols/rtcp/loss-sampler.ts';
import type { ReceptionReport, RtcpPacket } from '../protocols/rtcp/packet.ts';
import type { Interceptor, InterceptorFactory, SessionContext } from './interceptor.ts';
import { LossLevel } from './loss-level.ts';
import { observeReports } from './observe.ts';

/** libwebrtc's encoder heeds no more. */
export const MAX_AUDIENCE_LOSS = 0.2;
/** The longest that libwebrtc takes between two reports on sound. */
const REPORT_GAP_MS = 7_500;
/** The worst tenth of a stream's viewers is not heard, so that one in a crowd decides nothing. */
const IGNORED_SHARE = 0.1;

/** The loss of each viewer's sound, by the path of its stream. */
type Audiences = Map<string, Set<LossLevel>>;

/** Tells a publisher of Opus what its viewers on this relay lose, if that is more than its own link does. */
export function audienceLoss(): InterceptorFactory {
  const audiences: Audiences = new Map();
  return (session) => {
    if (session.action === 'publish') return tellPublisher(session, audiences);
    return session.usesFec ? hearViewer(session, audiences) : undefined;
  };
}

function hearViewer(session: SessionContext, audiences: Audiences): Interceptor {
  const level = new LossLevel(REPORT_GAP_MS);
  const sampler = new LossSampler();
  let seat: { ssrc: number; path: string } | undefined;
  return {
    bindOutgoingRtp({ codec, ssrc }) {
      if (codec !== 'opus') return;
      seat = { ssrc, path: session.path };
      audiences.set(seat.path, (audiences.get(seat.path) ?? new Set()).add(level));
    },
    unbindOutgoingRtp({ ssrc }) {
      if (ssrc !== seat?.ssrc) return;
      const audience = audiences.get(seat.path);
      audience?.delete(level);
      if (audience?.size === 0) audiences.delete(seat.path);
      seat = undefined;
    },
    bindIncomingRtcp: (next) =>
      observeReports(next, (report) => {
        const loss = report.ssrc === seat?.ssrc ? sampler.read(report) : undefined;
        if (loss !== undefined) level.add(loss, session.nowMs());
      }),
  };
}

function tellPublisher(session: SessionContext, audiences: Audiences): Interceptor {
  const ssrcs = new Set<number>();

  function lossOfAudience(): number {
    const nowMs = session.nowMs();
    const losses = Array.from(audiences.get(session.path) ?? [], (level) => level.at(nowMs)).sort((a, b) => b - a);
    return Math.min(MAX_AUDIENCE_LOSS, losses[Math.floor(IGNORED_SHARE * losses.length)] ?? 0);
  }

  // libwebrtc's encoder goes by the fraction. Its bandwidth estimate goes by the total, which stays true.
  const raise = (report: ReceptionReport): ReceptionReport =>
    ssrcs.has(report.ssrc)
      ? { ...report, fractionLost: Math.max(report.fractionLost, Math.floor(256 * lossOfAudience())) }
      : report;
  const amend = (packet: RtcpPacket): RtcpPacket =>
    packet.type === 'receiver-report' ? { ...packet, reports: packet.reports.map(raise) } : packet;

  return {
    bindIncomingRtp: ({ codec, ssrc }) => void (codec === 'opus' && ssrcs.add(ssrc)),
    unbindIncomingRtp: ({ ssrc }) => void ssrcs.delete(ssrc),
    bindOutgoingRtcp: (next) => (packets, attributes) => next(packets.map(amend), attributes),
  };
}
