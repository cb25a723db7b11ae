import { type Counters, shiftCounters } from '../codecs/picture-numbering.ts';
import type { Outlet } from '../net/outlet.ts';
import type { Endpoint, UdpSocket } from '../net/udp-socket.ts';
import { uint } from '../protocols/bytes.ts';
import type { RtpExtension, RtpPacket } from '../protocols/rtp/packet.ts';
import type { TrackPacket } from '../protocols/rtp/track-packet.ts';
import type { OpenerFactory } from '../protocols/srtp/receiver.ts';
import type { SrtpSender } from '../protocols/srtp/sender.ts';
import { SEQUENCE_RANGE, TIMESTAMP_RANGE, wrap } from '../protocols/wrapping.ts';

/** All that makes one viewer's copy of a track differ from another's, apart from the key. */
export interface Rewrite {
  readonly ssrc: number;
  readonly payloadType: number;
  /** Added to a packet's index, gives its SRTP index, which must not be negative. */
  readonly indexOffset: number;
  readonly timestampOffset: number;
  /** Added to the counters in a payload. */
  readonly counterOffsets?: Counters;
  /** The viewer's id for each forwarded extension, from 1 to 14, or 0 to leave it out. */
  readonly extensionIds: readonly number[];
  /** Put first in every packet. */
  readonly mid: RtpExtension | undefined;
  /** If given, the extension with this id comes last in every packet, and holds its transport-cc number. */
  readonly transportCcId?: number;
}

export interface Destination extends Endpoint {
  readonly socket: Outlet;
}

/** One track on its way to one viewer. */
export type Lane = number;

/** Rewrites, protects and sends a burst for many viewers at once. It holds no policy. */
export interface SendKernel {
  readonly sendPath: 'native' | 'portable';
  /** Whether it sends a viewer's packets of equal size as one, with UDP GSO. */
  readonly segmentationOffload: boolean;
  /** A kernel sends only through sockets that it opened. */
  openSocket(local: Endpoint): Promise<UdpSocket>;
  /** As `TcpPort` takes it. The system keeps little unsent for these connections, so that a stall shows at once. */
  readonly openListener?: (port: number) => number;
  /** One without a destination is only for `seal`. */
  openLane(rewrite: Rewrite, srtp: SrtpSender, destination?: Destination): Lane;
  closeLane(lane: Lane): void;
  /** For what peers send. Without it, `node:crypto` does that, at several times the cost. */
  readonly createOpener?: OpenerFactory;
  /**
   * `transportNumbers` has the transport-cc number of the first packet on each lane, from which the rest count on.
   * Returns the number of datagrams that the system did not take.
   */
  send(burst: readonly TrackPacket[], lanes: readonly Lane[], transportNumbers?: readonly number[]): number;
  /** The packets that `send` would send on one lane. */
  seal(burst: readonly TrackPacket[], lane: Lane, transportNumber?: number): Buffer[];
  /** For datagrams that need no rewriting. The function sends them at once, and returns as `send` does. */
  routeTo(destination: Destination): (datagrams: readonly Buffer[]) => number;
}

/** A viewer's copy of a packet. The native kernel does the same in `lane_protect`. */
export function rewritePacket(packet: TrackPacket, rewrite: Rewrite, transportNumber = 0): RtpPacket {
  const extensions = rewrite.mid ? [rewrite.mid] : [];
  for (const [slot, data] of packet.extensions.entries()) {
    const id = rewrite.extensionIds[slot];
    if (id && data) extensions.push({ id, data });
  }
  if (rewrite.transportCcId)
    extensions.push({ id: rewrite.transportCcId, data: uint(2, transportNumber % SEQUENCE_RANGE) });
  const { payload, counters } = packet;
  return {
    marker: packet.marker,
    payloadType: rewrite.payloadType,
    sequenceNumber: wrap(packet.index + rewrite.indexOffset, SEQUENCE_RANGE),
    timestamp: wrap(packet.timestamp + rewrite.timestampOffset, TIMESTAMP_RANGE),
    ssrc: rewrite.ssrc,
    extensions,
    payload: counters && rewrite.counterOffsets ? shiftCounters(payload, counters, rewrite.counterOffsets) : payload,
  };
}
