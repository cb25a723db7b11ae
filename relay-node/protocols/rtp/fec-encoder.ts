import { SEQUENCE_RANGE, wrap } from '../wrapping.ts';
import { RTP_FIXED_HEADER_BYTES } from './packet.ts';
import { MAX_PARITY_HEADER_BYTES, MAX_PARITY_SPAN, makeParity, serializeParity } from './ulpfec.ts';

/** For one frame. libwebrtc would not hold more, nor the packets that the earlier ones cover. */
export const MAX_PARITIES_OF_FRAME = 48;

interface Member {
  readonly index: number;
  readonly bytes: Buffer;
}

/**
 * Makes parity for one stream. Each packet earns its share of bytes, and they are spent at the end of a frame, so small
 * frames share a parity packet and a large one gets several.
 */
export class FecEncoder {
  /** Those that no parity covers yet, in order. */
  #block: Member[] = [];
  #ready: Buffer[] = [];
  #earnedBytes = 0;

  /** `bytes` is the serialized packet, which must be the newest. `overhead` is bytes of parity for each of media. */
  add(index: number, bytes: Buffer, overhead: number): void {
    if (index - (this.#block[0]?.index ?? index) >= MAX_PARITY_SPAN) {
      this.#spend();
      this.#block = [];
    }
    this.#block.push({ index, bytes });
    this.#earnedBytes += overhead * bytes.length;
  }

  /** The payloads of the parity packets to send now. A receiver cannot take one in the middle of a frame. */
  endFrame(): Buffer[] {
    this.#spend();
    return this.#ready.splice(0);
  }

  #spend(): void {
    const block = this.#block;
    const longest = Math.max(RTP_FIXED_HEADER_BYTES, ...block.map(({ bytes }) => bytes.length));
    const costBytes = longest + MAX_PARITY_HEADER_BYTES;
    const count = Math.min(block.length, Math.floor(this.#earnedBytes / costBytes));
    if (count === 0) return;
    this.#earnedBytes %= costBytes;
    this.#block = [];
    // Neighbours go to different parity packets, since losses come in bursts.
    const groups = Map.groupBy(block, (_, place) => place % count);
    this.#ready = [...this.#ready, ...Array.from(groups.values(), parityOf)].slice(-MAX_PARITIES_OF_FRAME);
  }
}

function parityOf(group: readonly Member[]): Buffer {
  const base = group[0]?.index ?? 0;
  const offsets = group.map(({ index }) => index - base);
  const packets = group.map(({ bytes }) => bytes);
  return serializeParity(makeParity(wrap(base, SEQUENCE_RANGE), offsets, packets));
}
