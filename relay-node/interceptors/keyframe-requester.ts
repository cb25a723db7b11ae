import { DEFAULT_POLICY } from '../../shared/policy.ts';
import type { IncomingStream, Interceptor, SessionContext } from './interceptor.ts';

/** However many viewers ask, a publisher is asked no more often than this, unless its app says otherwise. */
export const KEYFRAME_REQUEST_INTERVAL_MS = DEFAULT_POLICY.keyframeRequestIntervalMs;
/** A request is repeated for this long, in case it was lost. OBS and FFmpeg never answer one. */
const PATIENCE_MS = 2_000;
/** For a publisher that sends nothing while its picture is still. Otherwise each frame prompts a check. */
const CHECK_INTERVAL_MS = 100;

/** Asks a publisher for a keyframe while its track's readers want one: by PLI, or by FIR if that is all it knows. */
export function keyframeRequester(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'publish') return undefined;
  const askedAtMs = new Map<IncomingStream, number>();
  let firSequence = 0;

  function askIfWanted(stream: IncomingStream): void {
    const wantedAtMs = stream.keyframeWantedAtMs();
    if (wantedAtMs === undefined) return;
    const nowMs = session.nowMs();
    const lastAskedAtMs = askedAtMs.get(stream) ?? 0;
    if (nowMs - lastAskedAtMs < (stream.keyframeRequestIntervalMs?.() ?? KEYFRAME_REQUEST_INTERVAL_MS)) return;
    if (lastAskedAtMs >= wantedAtMs && nowMs - wantedAtMs > PATIENCE_MS) return;
    askedAtMs.set(stream, nowMs);
    const { ssrc } = session;
    if (stream.feedback.has('ccm fir') && !stream.feedback.has('nack pli')) {
      session.sendRtcp([
        { type: 'fir', ssrc, requests: [{ ssrc: stream.ssrc, sequenceNumber: firSequence++ & 0xff }] },
      ]);
    } else {
      session.sendRtcp([{ type: 'pli', ssrc, mediaSsrc: stream.ssrc }]);
    }
  }

  session.every(CHECK_INTERVAL_MS, () => {
    for (const stream of askedAtMs.keys()) askIfWanted(stream);
  });

  return {
    bindIncomingRtp(stream, next) {
      if (stream.kind !== 'video') return undefined;
      askedAtMs.set(stream, Number.NEGATIVE_INFINITY);
      return (packet, attributes) => {
        next(packet, attributes);
        if (packet.marker) askIfWanted(stream);
      };
    },
    unbindIncomingRtp: (stream) => void askedAtMs.delete(stream),
  };
}
