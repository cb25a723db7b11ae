// H.264 with no transform and no motion, which is enough for flat colours and a few shapes (ITU-T H.264 §7.3). A macroblock
// is skipped if it has not changed, copies a neighbour of the same colour, or else is written out as it is.

/** 16 by 16 of luma, and then 8 by 8 of each chroma. Those that are alike must be one object. */
export interface Macroblock {
  readonly samples: Buffer;
  readonly isFlat: boolean;
}

const NAL = { slice: 0x41, keyframe: 0x65, sequence: 0x67, picture: 0x68 } as const;
/** Constrained Baseline, at level 3.1. */
const PROFILE = [66, 0xe0, 31];
const FRAME_NUMBER_BITS = 8;
const SLICE_TYPE = { predicted: 5, intra: 7 } as const;
/** The mb_type in an I slice, and the prediction of chroma, that copy from above and from the left. */
const COPY = { above: [1, 2], left: [2, 1] } as const;
const PCM_TYPE = 25;
const INTRA_TYPES_IN_P = 5;

class BitWriter {
  readonly #bytes: number[] = [];
  #count = 0;

  bits(value: number, count: number): this {
    for (let bit = count - 1; bit >= 0; bit--, this.#count++) {
      const at = this.#count >> 3;
      this.#bytes[at] = (this.#bytes[at] ?? 0) | (((value >> bit) & 1) << (7 - (this.#count & 7)));
    }
    return this;
  }

  /** Exp-Golomb. A signed 0 is written as an unsigned one is. */
  numbers(...values: number[]): this {
    for (const value of values) this.bits(value + 1, 2 * (32 - Math.clz32(value + 1)) - 1);
    return this;
  }

  alignedBytes(bytes: Buffer): void {
    for (const byte of bytes) this.#bytes.push(byte);
    this.#count = 8 * this.#bytes.length;
  }

  /** After its start code, and with none inside. */
  toUnit(header: number): Buffer {
    this.bits(1, 1);
    const unit = [0, 0, 0, 1, header];
    for (const byte of this.#bytes) {
      if (byte <= 3 && unit.at(-1) === 0 && unit.at(-2) === 0) unit.push(3);
      unit.push(byte);
    }
    return Buffer.from(unit);
  }
}

export class H264Writer {
  readonly #columns: number;
  readonly #parameterSets: Buffer[];
  #previous: readonly Macroblock[] = [];
  #frameNumber = 0;
  #keyframes = 0;

  /** In macroblocks. */
  constructor(columns: number, rows: number) {
    this.#columns = columns;
    const sequence = new BitWriter();
    for (const byte of PROFILE) sequence.bits(byte, 8);
    // Its id, the length of frame_num, pictures shown in order of decoding, one reference, and no gaps.
    sequence.numbers(0, FRAME_NUMBER_BITS - 4, 2, 1).bits(0, 1);
    // Whole frames, no cropping, and a VUI of which only the bitstream's restrictions are present.
    sequence
      .numbers(columns - 1, rows - 1)
      .bits(0b1101, 4)
      .bits(1, 9);
    // Without the last two, which say that nothing is reordered, some decoders hold pictures back.
    sequence.bits(1, 1).numbers(0, 0, 16, 16, 0, 1);
    // CAVLC and the defaults, except that slices may turn deblocking off.
    const picture = new BitWriter()
      .numbers(0, 0)
      .bits(0, 2)
      .numbers(0, 0, 0)
      .bits(0, 3)
      .numbers(0, 0, 0)
      .bits(0b100, 3);
    this.#parameterSets = [sequence.toUnit(NAL.sequence), picture.toUnit(NAL.picture)];
  }

  /** One picture, row by row, in Annex B. */
  write(picture: readonly Macroblock[], isKeyframe: boolean): Buffer {
    const slice = this.#beginSlice(isKeyframe);
    const firstType = isKeyframe ? 0 : INTRA_TYPES_IN_P;
    const written = new Set<number>();
    let skipped = 0;
    for (const [at, block] of picture.entries()) {
      if (!isKeyframe && block === this.#previous[at]) {
        skipped++;
        continue;
      }
      if (!isKeyframe) slice.numbers(skipped);
      skipped = 0;
      const [above, left] = [at - this.#columns, at % this.#columns > 0 ? at - 1 : -1];
      const copy = block.isFlat && ((picture[above] === block && COPY.above) || (picture[left] === block && COPY.left));
      if (copy) {
        slice.numbers(firstType + copy[0], copy[1], 0);
        // No coefficients, in the code that the neighbours select. One that is written out counts as full (§9.2.1).
        if (written.has(above) || written.has(left)) slice.bits(0b000011, 6);
        else slice.bits(1, 1);
      } else {
        slice.numbers(firstType + PCM_TYPE).alignedBytes(block.samples);
        written.add(at);
      }
    }
    if (skipped > 0) slice.numbers(skipped);
    this.#previous = picture;
    return isKeyframe ? Buffer.concat([...this.#parameterSets, slice.toUnit(NAL.keyframe)]) : slice.toUnit(NAL.slice);
  }

  #beginSlice(isKeyframe: boolean): BitWriter {
    this.#frameNumber = isKeyframe ? 0 : (this.#frameNumber + 1) % 2 ** FRAME_NUMBER_BITS;
    const slice = new BitWriter().numbers(0, isKeyframe ? SLICE_TYPE.intra : SLICE_TYPE.predicted, 0);
    slice.bits(this.#frameNumber, FRAME_NUMBER_BITS);
    // References are listed and marked in the usual way.
    if (isKeyframe) slice.numbers(this.#keyframes++ % 2).bits(0, 2);
    else slice.bits(0, 3);
    // The usual quantiser, and no deblocking.
    return slice.numbers(0, 1);
  }
}
