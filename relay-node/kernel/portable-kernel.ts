import { UdpSocket } from '../net/udp-socket.ts';
import { serializeRtp } from '../protocols/rtp/packet.ts';
import type { SrtpSender } from '../protocols/srtp/sender.ts';
import { type Destination, type Lane, type Rewrite, rewritePacket, type SendKernel } from './send-kernel.ts';

/** The native kernel's twin: the same bytes, one packet at a time. */
export function createPortableKernel(): SendKernel {
  const open = new Map<Lane, { rewrite: Rewrite; srtp: SrtpSender; destination: Destination | undefined }>();
  let nextLane = 0;
  const seal: SendKernel['seal'] = (burst, lane, transportNumber = 0) => {
    const state = open.get(lane);
    if (!state) throw new RangeError('no such lane');
    const { rewrite, srtp } = state;
    return burst.map((packet, place) => {
      const plain = serializeRtp(rewritePacket(packet, rewrite, transportNumber + place), packet.isPadding);
      return srtp.sealRtp(plain, packet.index + rewrite.indexOffset);
    });
  };
  return {
    sendPath: 'portable',
    segmentationOffload: false,
    openSocket: (local) => UdpSocket.open(local),
    openLane(rewrite, srtp, destination) {
      open.set(nextLane, { rewrite, srtp, destination });
      return nextLane++;
    },
    closeLane(lane) {
      open.delete(lane);
    },
    seal,
    send(burst, lanes, transportNumbers = []) {
      let dropped = 0;
      for (const [at, lane] of lanes.entries()) {
        const destination = open.get(lane)?.destination;
        for (const sealed of seal(burst, lane, transportNumbers[at])) {
          if (!destination?.socket.send(sealed, destination)) dropped++;
        }
      }
      return dropped;
    },
    routeTo: (destination) => (datagrams) =>
      datagrams.filter((datagram) => !destination.socket.send(datagram, destination)).length,
  };
}
