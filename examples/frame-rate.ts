// An interceptor that logs each publisher's frame rate. Run it with:
//   npm start -- --interceptor examples/frame-rate.ts
import type { IncomingStream, Interceptor, SessionContext } from 'millrace';

export default function frameRate(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'publish') return undefined;
  const frames = new Map<IncomingStream, number>();
  let sinceMs = session.nowMs();

  session.every(2_000, () => {
    const seconds = (session.nowMs() - sinceMs) / 1000;
    sinceMs = session.nowMs();
    for (const [stream, count] of frames) {
      session.log.info({ codec: stream.codec, framesPerSecond: Math.round(count / seconds) }, 'frame rate');
      frames.set(stream, 0);
    }
  });

  return {
    bindIncomingRtp(stream, next) {
      if (stream.kind !== 'video') return undefined;
      frames.set(stream, 0);
      return (packet, attributes) => {
        // The marker bit ends a video frame.
        if (packet.marker) frames.set(stream, (frames.get(stream) ?? 0) + 1);
        next(packet, attributes);
      };
    },
    unbindIncomingRtp(stream) {
      frames.delete(stream);
    },
  };
}
