// VP8 and VP9 payloads count pictures. A new publisher starts from a random number, which a browser may take for a
// picture from the past, so a track renumbers them.
import type { ByteReader } from '../protocols/bytes.ts';
import { unwrapNear, wrap } from '../protocols/wrapping.ts';
import type { CounterOffsets } from './inspection.ts';

const LONG_PICTURE_ID = 0x80;

/** Passes over a picture id of 7 or 15 bits, and returns its offset. */
export function skipPictureId(reader: ByteReader): number {
  const { offset } = reader;
  if (reader.uint(1) & LONG_PICTURE_ID) reader.uint(1);
  return offset;
}

class Counter {
  #highest: number | undefined;
  #offset: number | undefined;

  restart(): void {
    this.#offset = undefined;
  }

  /** Writes the continued value over the one in `payload`, keeping any flag above its `range`. */
  renumber(payload: Buffer, at: number, size: 1 | 2, range: number): void {
    const field = payload.readUIntBE(at, size);
    const value = field % range;
    this.#offset ??= this.#highest === undefined ? 0 : this.#highest + 1 - value;
    const continued = unwrapNear(wrap(value + this.#offset, range), this.#highest ?? value, range);
    this.#highest = Math.max(this.#highest ?? continued, continued);
    payload.writeUIntBE(field - value + wrap(continued, range), at, size);
  }
}

export class PictureNumbering {
  readonly #pictureId = new Counter();
  readonly #baseLayerIndex = new Counter();

  /** The next payload comes from a new source. */
  restart(): void {
    this.#pictureId.restart();
    this.#baseLayerIndex.restart();
  }

  /** In place. */
  renumber(payload: Buffer, { pictureId, baseLayerIndex }: CounterOffsets): void {
    if (pictureId !== undefined) {
      const long = payload.readUInt8(pictureId) & LONG_PICTURE_ID;
      this.#pictureId.renumber(payload, pictureId, long ? 2 : 1, long ? 2 ** 15 : 2 ** 7);
    }
    if (baseLayerIndex !== undefined) this.#baseLayerIndex.renumber(payload, baseLayerIndex, 1, 2 ** 8);
  }
}
