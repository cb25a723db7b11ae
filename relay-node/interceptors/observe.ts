import type { RtcpPacket } from '../protocols/rtcp/packet.ts';
import type { RtcpHandler } from './interceptor.ts';

/** A handler that shows each packet to `observe`, then passes them all on. */
export function observeRtcp(next: RtcpHandler, observe: (packet: RtcpPacket) => void): RtcpHandler {
  return (packets, attributes) => {
    for (const packet of packets) observe(packet);
    next(packets, attributes);
  };
}
