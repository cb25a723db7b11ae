import { SequenceLog } from '../protocols/rtp/sequence-log.ts';
import { SEQUENCE_RANGE } from '../protocols/wrapping.ts';
import { PARITY_SEEN_AT_MS, REBUILT } from './attributes.ts';
import type { IncomingStream, Interceptor, SessionContext } from './interceptor.ts';

const CHECK_INTERVAL_MS = 20;
export const MAX_REQUESTS = 10;
/** For each stream; this also keeps a NACK under 1,200 bytes. When there is no room, the oldest gap is given up. */
export const MAX_MISSING = 256;
const ASSUMED_REPAIR_MS = 50;
const LONGEST_RETRY_MS = 400;
/** How far back to ask when the very first packets are missing. A sender ignores numbers that it never used. */
const LOOK_BACK_PACKETS = 16;
/** Parity follows the end of a frame. For a second after the last of it, a gap waits about a frame's time for more. */
export const PARITY_WAIT_MS = 40;
const PARITY_EXPECTED_MS = 1_000;

interface Gap {
  /** When to ask first. */
  readonly dueAtMs: number;
  askedAtMs: number;
  requests: number;
}

/** Asks a publisher for lost packets, at once unless parity may come, and again at the pace at which it answers. */
export function nackGenerator(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'publish') return undefined;
  const gapsOf = new Map<IncomingStream, Map<number, Gap>>();
  let repairMs = ASSUMED_REPAIR_MS;

  function ask(stream: IncomingStream, gaps: Map<number, Gap>): void {
    const nowMs = session.nowMs();
    const retryMs = Math.min(LONGEST_RETRY_MS, Math.max(CHECK_INTERVAL_MS, 1.5 * repairMs));
    const sequenceNumbers: number[] = [];
    for (const [index, gap] of gaps) {
      if (nowMs < (gap.requests > 0 ? gap.askedAtMs + retryMs : gap.dueAtMs)) continue;
      if (gap.requests++ === MAX_REQUESTS) gaps.delete(index);
      else sequenceNumbers.push(index % SEQUENCE_RANGE);
      gap.askedAtMs = nowMs;
    }
    if (sequenceNumbers.length > 0) {
      session.sendRtcp([{ type: 'nack', ssrc: session.ssrc, mediaSsrc: stream.ssrc, sequenceNumbers }]);
    }
  }

  function notice(gaps: Map<number, Gap>, before: number, count: number, waitMs = 0): void {
    for (let index = before - Math.min(count, MAX_MISSING); index < before; index++) {
      gaps.set(index, { dueAtMs: session.nowMs() + waitMs, askedAtMs: 0, requests: 0 });
    }
    for (const index of gaps.keys()) {
      if (gaps.size <= MAX_MISSING) break;
      gaps.delete(index);
    }
  }

  function waitMsFor(stream: IncomingStream): number {
    const seenAtMs = stream.attributes.get(PARITY_SEEN_AT_MS);
    return seenAtMs !== undefined && session.nowMs() - seenAtMs < PARITY_EXPECTED_MS ? PARITY_WAIT_MS : 0;
  }

  function fill(gaps: Map<number, Gap>, index: number, isRebuilt: boolean): void {
    const gap = gaps.get(index);
    gaps.delete(index);
    if (!gap?.requests || isRebuilt) return;
    session.statistics.packetsRecovered++;
    // A repair that took several requests overstates the round trip, so the estimate falls fast and rises slowly.
    const tookMs = session.nowMs() - gap.dueAtMs;
    repairMs += (tookMs - repairMs) / (tookMs < repairMs ? 2 : 8);
  }

  session.every(CHECK_INTERVAL_MS, () => {
    for (const [stream, gaps] of gapsOf) if (gaps.size > 0) ask(stream, gaps);
  });

  return {
    bindIncomingRtp(stream, next) {
      if (!stream.feedback.has('nack')) return undefined;
      const log = new SequenceLog();
      const gaps = new Map<number, Gap>();
      gapsOf.set(stream, gaps);
      let lowest = 0;
      let guessedFrom = Number.POSITIVE_INFINITY;
      return (packet, attributes) => {
        const arrival = log.record(packet.sequenceNumber);
        if (arrival?.order === 'start') gaps.clear();
        if (arrival?.order === 'late') fill(gaps, arrival.index, attributes.get(REBUILT) ?? false);
        if (arrival?.skipped) {
          notice(gaps, arrival.index, arrival.skipped, waitMsFor(stream));
          ask(stream, gaps);
        }
        next(packet, attributes);
        if (arrival && (arrival.order === 'start' || arrival.index < lowest)) lowest = arrival.index;
        if (stream.lacksItsStart?.()) {
          const from = lowest - LOOK_BACK_PACKETS;
          const before = Math.min(lowest, guessedFrom);
          notice(gaps, before, before - from);
          guessedFrom = from;
        } else if (guessedFrom < lowest) {
          for (const index of gaps.keys()) if (index < lowest) gaps.delete(index);
          guessedFrom = Number.POSITIVE_INFINITY;
        }
      };
    },
    unbindIncomingRtp: (stream) => void gapsOf.delete(stream),
  };
}
