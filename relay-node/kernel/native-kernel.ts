import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { getSystemErrorName } from 'node:util';
import { addressBytes, hostAndPort } from '../net/addresses.ts';
import type { Outlet } from '../net/outlet.ts';
import { type Endpoint, UdpSocket } from '../net/udp-socket.ts';
import { ByteReader, EMPTY } from '../protocols/bytes.ts';
import { rtpHeaderLength } from '../protocols/rtp/packet.ts';
import type { TrackPacket } from '../protocols/rtp/track-packet.ts';
import type { SessionKeys } from '../protocols/srtp/keys.ts';
import type { Lane, SendKernel } from './send-kernel.ts';

/** What `native/binding.c` exports. */
interface Binding {
  readonly segmentationOffload: boolean;
  readonly maxPacketBytes: number;
  /** The descriptor, or a negative errno. */
  openSocket(address: Buffer, port: number): number;
  openListener(address: Buffer, port: number, maxUnsentBytes: number): number;
  openLane(fields: Record<string, number | Buffer>): Lane;
  closeLane(lane: Lane): void;
  /** The function returns the length of the packet once it is open, or 0. SRTCP is told by a header length of 0. */
  createOpener(keys: SessionKeys): (packet: Buffer, headerLength: number, index: number) => number;
  /** Each lane is followed by its first transport-cc number. */
  send(burst: readonly TrackPacket[], lanes: Uint32Array, segment: boolean): number;
  /** Fills `room` with packets, each after its length in two bytes, and returns how far. */
  seal(burst: readonly TrackPacket[], lane: Lane, transportNumber: number, room: Buffer): number;
  sendDatagrams(
    datagrams: readonly Buffer[],
    descriptor: number,
    address: Buffer,
    port: number,
    segment: boolean,
  ): number;
}

/** Linux would otherwise take up to 4 MB for a reader that has stalled, which is many seconds of video. */
const MAX_UNSENT_BYTES = 32 * 1024;

const require = createRequire(import.meta.url);

export const NATIVE_KERNEL_FILE: string = join(
  dirname(require.resolve('millrace/package.json')),
  'dist/send-kernel.node',
);

/** Throws if the kernel was not built, or does not load under this Node. */
export function createNativeKernel({ segmentationOffload = true, file = NATIVE_KERNEL_FILE } = {}): SendKernel {
  const binding: Binding = require(file);
  const segment = segmentationOffload && binding.segmentationOffload;
  return {
    sendPath: 'native',
    segmentationOffload: segment,
    async openSocket(local) {
      return UdpSocket.open(local, bound(binding.openSocket(addressBytes(local.address), local.port), local));
    },
    openListener(port) {
      const open = (address: string): number => binding.openListener(addressBytes(address), port, MAX_UNSENT_BYTES);
      const both = open('::');
      // A machine may have no IPv6.
      return bound(both >= 0 || getSystemErrorName(both) === 'EADDRINUSE' ? both : open('0.0.0.0'), {
        address: '*',
        port,
      });
    },
    openLane(rewrite, { rtpKeys }, destination) {
      return binding.openLane({
        descriptor: destination ? descriptorOf(destination.socket) : -1,
        address: addressBytes(destination?.address ?? '0.0.0.0'),
        port: destination?.port ?? 0,
        key: rtpKeys.key,
        salt: rtpKeys.salt,
        authKey: rtpKeys.authKey,
        ssrc: rewrite.ssrc,
        payloadType: rewrite.payloadType,
        indexOffset: rewrite.indexOffset,
        timestampOffset: rewrite.timestampOffset,
        pictureIdOffset: rewrite.counterOffsets?.pictureId ?? 0,
        baseLayerIndexOffset: rewrite.counterOffsets?.baseLayerIndex ?? 0,
        transportCcId: rewrite.transportCcId ?? 0,
        extensionIds: Buffer.from(rewrite.extensionIds),
        midId: rewrite.mid?.id ?? 0,
        mid: rewrite.mid?.data ?? EMPTY,
      });
    },
    createOpener(keys) {
      const unprotect = binding.createOpener(keys);
      const open = (packet: Buffer, headerLength: number, index: number): Buffer | undefined => {
        const length = unprotect(packet, headerLength, index);
        return length > 0 ? packet.subarray(0, length) : undefined;
      };
      return {
        openRtp: (packet, index) => open(packet, rtpHeaderLength(packet), index),
        openRtcp: (packet, index) => open(packet, 0, index),
      };
    },
    closeLane: (lane) => binding.closeLane(lane),
    send(burst, lanes, transportNumbers = []) {
      const pairs = new Uint32Array(2 * lanes.length);
      for (let at = 0; at < lanes.length; at++) {
        pairs[2 * at] = lanes[at] ?? 0;
        pairs[2 * at + 1] = transportNumbers[at] ?? 0;
      }
      return binding.send(burst, pairs, segment);
    },
    seal(burst, lane, transportNumber = 0) {
      const room = Buffer.allocUnsafe(burst.length * (2 + binding.maxPacketBytes));
      const sealed = room.subarray(0, binding.seal(burst, lane, transportNumber, room));
      return new ByteReader(sealed).each((reader) => reader.vector(2));
    },
    routeTo({ socket, address, port }) {
      const bytes = addressBytes(address);
      return (datagrams) => binding.sendDatagrams(datagrams, descriptorOf(socket), bytes, port, segment);
    },
  };
}

/** Throws the system's error for a result that is no descriptor. */
function bound(descriptor: number, { address, port }: Endpoint): number {
  if (descriptor >= 0) return descriptor;
  const code = getSystemErrorName(descriptor);
  throw Object.assign(new Error(`bind ${code} ${hostAndPort(address, port)}`), { code });
}

/** A closed socket's may already belong to something else. */
function descriptorOf(socket: Outlet): number {
  return socket.isOpen ? (socket.descriptor ?? -1) : -1;
}
