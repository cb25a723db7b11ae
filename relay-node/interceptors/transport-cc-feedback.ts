import { transportCcPacket } from '../protocols/rtcp/transport-cc.ts';
import { EXTENSION } from '../protocols/rtp/extensions.ts';
import { findExtension } from '../protocols/rtp/packet.ts';
import { SequenceLog } from '../protocols/rtp/sequence-log.ts';
import type { Interceptor, SessionContext } from './interceptor.ts';

const FEEDBACK_INTERVAL_MS = 50;
/** Arrivals are kept this long after they are reported, so that a reordered packet can be reported among them. */
const KEEP_MS = 500;
/** Keeps a feedback packet under 1,200 bytes. */
const MAX_STATUSES = 400;
/** The most that is reported in one interval, about 600 Mbit/s. Older arrivals are left out. */
const MAX_BACKLOG = 8 * MAX_STATUSES;

/** Tells a publisher when each packet arrived, which is what its bandwidth estimate runs on. */
export function transportCcFeedback(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'publish') return undefined;
  const log = new SequenceLog();
  /** In order of arrival. */
  const arrivals = new Map<number, number>();
  let unreported = 0;
  let highest = -1;
  let mediaSsrc = 0;
  let feedbackCount = 0;

  function record(sequenceNumber: number): void {
    const arrival = log.record(sequenceNumber);
    if (!arrival) return;
    const { index, order } = arrival;
    arrivals.set(index, session.nowMs());
    unreported = order === 'start' ? index : Math.min(unreported, index);
    highest = Math.max(highest, index);
  }

  session.every(FEEDBACK_INTERVAL_MS, () => {
    for (let base = Math.max(unreported, highest + 1 - MAX_BACKLOG); base <= highest; base += MAX_STATUSES) {
      const length = Math.min(MAX_STATUSES, highest + 1 - base);
      const arrivalsMs = Array.from({ length }, (_, offset) => arrivals.get(base + offset));
      const feedback = {
        ssrc: session.ssrc,
        mediaSsrc,
        feedbackCount: feedbackCount++,
        baseSequence: base,
        arrivalsMs,
      };
      session.sendRtcp([transportCcPacket(feedback)]);
    }
    unreported = highest + 1;
    for (const [index, atMs] of arrivals) {
      if (atMs > session.nowMs() - KEEP_MS) break;
      arrivals.delete(index);
    }
  });

  return {
    bindIncomingRtp(stream, next) {
      const id = stream.extensions.get(EXTENSION.transportCc);
      if (id === undefined) return undefined;
      mediaSsrc = stream.ssrc;
      return (packet, attributes) => {
        const value = findExtension(packet, id);
        if (value && value.length >= 2) record(value.readUInt16BE(0));
        next(packet, attributes);
      };
    },
  };
}
