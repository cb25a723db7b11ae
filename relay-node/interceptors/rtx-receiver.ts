import { typeInsideRtx } from '../protocols/rtp/payload-types.ts';
import { unwrapRtx } from '../protocols/rtp/rtx.ts';
import { SequenceLog } from '../protocols/rtp/sequence-log.ts';
import { RETRANSMITTED } from './attributes.ts';
import type { Interceptor, SessionContext } from './interceptor.ts';

/**
 * Unwraps retransmissions, and removes bandwidth probes, which come as padding or as repeats. From here on a stream
 * has one SSRC and each packet once, and a recovered packet is like any other.
 */
export function rtxReceiver(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'publish') return undefined;
  return {
    bindIncomingRtp(stream, next) {
      const log = new SequenceLog();
      return (received, attributes) => {
        const payloadType = typeInsideRtx(stream, received.payloadType);
        const wrapped = payloadType !== undefined;
        const packet = wrapped ? unwrapRtx(received, { ssrc: stream.ssrc, payloadType }) : received;
        if (packet?.ssrc !== stream.ssrc || !log.record(packet.sequenceNumber)) return;
        next(packet, wrapped ? attributes.set(RETRANSMITTED, true) : attributes);
      };
    },
  };
}
