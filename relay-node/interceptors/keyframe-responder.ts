import type { Interceptor, OutgoingStream, SessionContext } from './interceptor.ts';
import { observeRtcp } from './observe.ts';

/** Passes a viewer's PLI or FIR to the track. */
export function keyframeResponder(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'play') return undefined;
  const streams = new Map<number, OutgoingStream>();
  return {
    bindOutgoingRtp: (stream) => void streams.set(stream.ssrc, stream),
    unbindOutgoingRtp: (stream) => void streams.delete(stream.ssrc),
    bindIncomingRtcp: (next) =>
      observeRtcp(next, (packet) => {
        if (packet.type === 'pli') streams.get(packet.mediaSsrc)?.requestKeyframe();
        if (packet.type === 'fir') for (const { ssrc } of packet.requests) streams.get(ssrc)?.requestKeyframe();
      }),
  };
}
