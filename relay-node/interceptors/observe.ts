import type { ReceptionReport, RtcpPacket } from '../protocols/rtcp/packet.ts';
import type { RtcpHandler } from './interceptor.ts';

/** A handler that shows each packet to `observe`, then passes them all on. */
export function observeRtcp(next: RtcpHandler, observe: (packet: RtcpPacket) => void): RtcpHandler {
  return (packets, attributes) => {
    for (const packet of packets) observe(packet);
    next(packets, attributes);
  };
}

/** The same for each reception report, which a sender report may carry too. */
export function observeReports(next: RtcpHandler, observe: (report: ReceptionReport) => void): RtcpHandler {
  return observeRtcp(next, (packet) => {
    if ('reports' in packet) for (const report of packet.reports) observe(report);
  });
}
