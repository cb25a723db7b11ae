import { MalformedError } from '../protocols/malformed.ts';

/** Reads a bitstream, most significant bit first. Reading past the end throws `MalformedError`. */
export class BitReader {
  readonly #bytes: Buffer;
  #position = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  flag(): boolean {
    const byte = this.#bytes[this.#position >> 3];
    if (byte === undefined) throw new MalformedError('the bitstream ends early');
    return ((byte << (this.#position++ & 7)) & 0x80) !== 0;
  }

  bits(count: number): number {
    let value = 0;
    for (let bit = 0; bit < count; bit++) value = 2 * value + Number(this.flag());
    return value;
  }

  skip(count: number): void {
    this.#position += count;
  }

  /** ue(v) in H.264 and H.265, and uvlc() in AV1. */
  golomb(): number {
    let zeros = 0;
    while (!this.flag()) if (++zeros > 32) throw new MalformedError('an Exp-Golomb code is too long');
    return 2 ** zeros - 1 + this.bits(zeros);
  }

  signedGolomb(): number {
    const code = this.golomb();
    return code % 2 === 1 ? (code + 1) / 2 : -code / 2;
  }
}
