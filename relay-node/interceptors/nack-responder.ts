import type { Interceptor, OutgoingStream, SessionContext } from './interceptor.ts';
import { observeRtcp } from './observe.ts';

/** A viewer may have this many packets resent at once, and then one for every two that it is sent. */
export const RESEND_BURST = 512;
const RESEND_SHARE = 0.5;

interface Allowance {
  readonly stream: OutgoingStream;
  packets: number;
  /** How many packets the stream had sent when `packets` was last topped up. */
  toppedUpAt: number;
}

/** Resends what a viewer reports lost, from the track's one history, within an allowance. */
export function nackResponder(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'play') return undefined;
  const allowances = new Map<number, Allowance>();

  function resend(allowance: Allowance, sequenceNumbers: readonly number[]): void {
    const sent = allowance.stream.sent().packets;
    allowance.packets = Math.min(RESEND_BURST, allowance.packets + RESEND_SHARE * (sent - allowance.toppedUpAt));
    allowance.toppedUpAt = sent;
    for (const sequenceNumber of new Set(sequenceNumbers)) {
      if (allowance.packets < 1) return;
      if (!allowance.stream.resend(sequenceNumber)) continue;
      allowance.packets--;
      session.statistics.packetsRetransmitted++;
    }
  }

  return {
    bindOutgoingRtp(stream) {
      allowances.set(stream.ssrc, { stream, packets: RESEND_BURST, toppedUpAt: stream.sent().packets });
      return undefined;
    },
    unbindOutgoingRtp: (stream) => void allowances.delete(stream.ssrc),
    bindIncomingRtcp: (next) =>
      observeRtcp(next, (packet) => {
        if (packet.type !== 'nack') return;
        const allowance = allowances.get(packet.mediaSsrc);
        if (allowance) resend(allowance, packet.sequenceNumbers);
      }),
  };
}
