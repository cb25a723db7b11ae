// VP8 and VP9 payloads count pictures. Each publisher and each layer starts from a random number, which a browser may take
// for a picture from the past. So a track renumbers them, and a viewer that changes tracks has them shifted.
import { type ByteReader, ownCopy } from '../protocols/bytes.ts';
import type { CounterOffsets, TrackPacket } from '../protocols/rtp/track-packet.ts';
import { unwrapNear, wrap } from '../protocols/wrapping.ts';

const LONG_PICTURE_ID = 0x80;
const NAMES = ['pictureId', 'baseLayerIndex'] as const;
type Name = (typeof NAMES)[number];

/** Their values, or what is added to them. */
export type Counters = Readonly<Partial<Record<Name, number>>>;

/** One counter in a payload. Any flag above its range is kept. */
class Field {
  readonly range: number;
  readonly #payload: Buffer;
  readonly #at: number;
  readonly #size: number;

  constructor(name: Name, payload: Buffer, at: number) {
    this.#payload = payload;
    this.#at = at;
    this.#size = name === 'pictureId' && payload.readUInt8(at) & LONG_PICTURE_ID ? 2 : 1;
    this.range = name === 'pictureId' ? 2 ** (8 * this.#size - 1) : 2 ** 8;
  }

  get value(): number {
    return this.#payload.readUIntBE(this.#at, this.#size) % this.range;
  }

  set value(value: number) {
    const flag = this.#payload.readUIntBE(this.#at, this.#size) - this.value;
    this.#payload.writeUIntBE(flag + wrap(value, this.range), this.#at, this.#size);
  }
}

function eachField(payload: Buffer, offsets: CounterOffsets, visit: (field: Field, name: Name) => void): void {
  for (const name of NAMES) {
    const at = offsets[name];
    if (at) visit(new Field(name, payload, at), name);
  }
}

/** Passes over a picture id of 7 or 15 bits, and returns its offset. */
export function skipPictureId(reader: ByteReader): number {
  const { offset } = reader;
  if (reader.uint(1) & LONG_PICTURE_ID) reader.uint(1);
  return offset;
}

/** Returns a copy. */
export function shiftCounters(payload: Buffer, offsets: CounterOffsets, by: Counters): Buffer {
  const copy = ownCopy(payload);
  eachField(copy, offsets, (field, name) => {
    field.value += by[name] ?? 0;
  });
  return copy;
}

/** As they are once `shiftedBy` has been added. */
export function countersOf({ payload, counters = {} }: TrackPacket, shiftedBy: Counters = {}): Counters {
  const values: Partial<Record<Name, number>> = {};
  eachField(payload, counters, ({ value }, name) => {
    values[name] = value + (shiftedBy[name] ?? 0);
  });
  return values;
}

/** The shift that makes a keyframe the next picture after one that had the counters `last`. */
export function shiftToFollow(last: Counters, keyframe: TrackPacket): Counters {
  const next = countersOf(keyframe);
  const shift = (name: Name): number => wrap((last[name] ?? 0) + 1 - (next[name] ?? 0), 2 ** 15);
  return { pictureId: shift('pictureId'), baseLayerIndex: shift('baseLayerIndex') };
}

export class PictureNumbering {
  readonly #highest: Partial<Record<Name, number>> = {};
  #offsets: Partial<Record<Name, number>> = {};

  /** The next payload comes from a new source. */
  restart(): void {
    this.#offsets = {};
  }

  /** In place. */
  renumber(payload: Buffer, offsets: CounterOffsets): void {
    eachField(payload, offsets, (field, name) => {
      const { value, range } = field;
      const highest = this.#highest[name];
      this.#offsets[name] ??= highest === undefined ? 0 : highest + 1 - value;
      const continued = unwrapNear(wrap(value + this.#offsets[name], range), highest ?? value, range);
      this.#highest[name] = Math.max(highest ?? continued, continued);
      field.value = continued;
    });
  }
}
