// A track's recent packets, as bytes in blocks that are used again. Kept as objects for seconds each, they would cost the
// collector more than everything else that is done with them.
import { ownCopy } from '../protocols/bytes.ts';
import { HISTORY_PACKETS } from '../protocols/rtp/history.ts';
import type { TrackPacket } from '../protocols/rtp/track-packet.ts';

const BLOCK_BYTES = 32 * 1024;
/** Where each field of a record is. Each extension follows with its length in a byte, and then the payload. */
const AT = {
  index: 0,
  timestamp: 8,
  length: 16,
  marker: 18,
  pictureId: 19,
  baseLayerIndex: 20,
  temporalLayer: 21,
  extensionCount: 22,
  extensions: 23,
} as const;
const NO_LAYER = 0xff;

interface Block {
  readonly bytes: Buffer;
  used: number;
  lowest: number;
  highest: number;
}

/** An index can be taken only once. What it gives out is a copy. */
export class PacketStore {
  /** Packets from this index on are kept, even when they are too old to be sent again. */
  keepFrom = Number.POSITIVE_INFINITY;
  /** In the order in which they were filled. */
  #blocks: Block[] = [];
  #highest = -1;
  #oldest = 0;

  get highest(): number {
    return this.#highest;
  }

  /** Returns false, and keeps nothing, if the index is taken or is too old to tell. */
  add(packet: TrackPacket): boolean {
    const { index, extensions, payload } = packet;
    if (index < this.#oldest || (index <= this.#highest && this.get(index))) return false;
    this.#highest = Math.max(this.#highest, index);
    this.#oldest = Math.max(this.#oldest, this.#highest - HISTORY_PACKETS + 1);
    const length = extensions.reduce((sum, data) => sum + 1 + (data?.length ?? 0), AT.extensions + payload.length);
    const block = this.#roomFor(length);
    write(block.bytes, block.used, length, packet);
    block.used += length;
    block.lowest = Math.min(block.lowest, index);
    block.highest = Math.max(block.highest, index);
    return true;
  }

  /** One of the last `HISTORY_PACKETS`. */
  get(index: number): TrackPacket | undefined {
    return index < this.#oldest ? undefined : this.between(index, index)[0];
  }

  /** In order, with both ends. Those among `copied` are not copied again. */
  between(first: number, last = this.#highest, copied?: ReadonlyMap<number, TrackPacket>): TrackPacket[] {
    const found: TrackPacket[] = [];
    for (const { bytes, used, lowest, highest } of this.#blocks) {
      if (highest < first || lowest > last) continue;
      for (let at = 0; at < used; at += bytes.readUInt16LE(at + AT.length)) {
        const index = bytes.readDoubleLE(at + AT.index);
        if (index >= first && index <= last) found.push(copied?.get(index) ?? read(bytes, at));
      }
    }
    return found.sort((a, b) => a.index - b.index);
  }

  /** Forgets the packets. Their indices, and the gaps between them, stay taken. */
  clear(): void {
    this.#blocks = [];
    this.#oldest = this.#highest + 1;
  }

  #roomFor(length: number): Block {
    const last = this.#blocks.at(-1);
    if (last && last.used + length <= BLOCK_BYTES) return last;
    const stale = this.#blocks.findIndex(({ highest }) => highest >= Math.min(this.#oldest, this.keepFrom));
    const [spare] = this.#blocks.splice(0, stale < 0 ? this.#blocks.length : stale);
    const bytes = spare?.bytes ?? Buffer.allocUnsafeSlow(BLOCK_BYTES);
    const block = { bytes, used: 0, lowest: Number.POSITIVE_INFINITY, highest: -1 };
    this.#blocks.push(block);
    return block;
  }
}

function write(bytes: Buffer, start: number, length: number, packet: TrackPacket): void {
  bytes.writeDoubleLE(packet.index, start + AT.index);
  bytes.writeDoubleLE(packet.timestamp, start + AT.timestamp);
  bytes.writeUInt16LE(length, start + AT.length);
  bytes[start + AT.marker] = Number(packet.marker);
  bytes[start + AT.pictureId] = packet.counters?.pictureId ?? 0;
  bytes[start + AT.baseLayerIndex] = packet.counters?.baseLayerIndex ?? 0;
  bytes[start + AT.temporalLayer] = packet.temporalLayer ?? NO_LAYER;
  bytes[start + AT.extensionCount] = packet.extensions.length;
  let at = start + AT.extensions;
  for (const data of packet.extensions) {
    bytes[at++] = data?.length ?? 0;
    at += data?.copy(bytes, at) ?? 0;
  }
  bytes.set(packet.payload, at);
}

function read(bytes: Buffer, start: number): TrackPacket {
  const record = ownCopy(bytes.subarray(start, start + bytes.readUInt16LE(start + AT.length)));
  let at: number = AT.extensions;
  const extensions = Array.from({ length: record.readUInt8(AT.extensionCount) }, () => {
    const length = record.readUInt8(at);
    at += 1 + length;
    return length > 0 ? record.subarray(at - length, at) : undefined;
  });
  const pictureId = record[AT.pictureId] || undefined;
  const baseLayerIndex = record[AT.baseLayerIndex] || undefined;
  return {
    index: record.readDoubleLE(AT.index),
    timestamp: record.readDoubleLE(AT.timestamp),
    marker: record[AT.marker] === 1,
    extensions,
    payload: record.subarray(at),
    counters: pictureId || baseLayerIndex ? { pictureId, baseLayerIndex } : undefined,
    temporalLayer: record[AT.temporalLayer] === NO_LAYER ? undefined : record[AT.temporalLayer],
  };
}
