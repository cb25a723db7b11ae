const BLOCK_BYTES = 32 * 1024;

/**
 * Copies of small buffers that are let go in about the order in which they came. They share blocks, since the collector
 * works far harder for each allocation than for each view of one.
 */
export class Slab {
  #block = Buffer.alloc(0);
  #used = 0;

  readonly copy = (bytes: Buffer): Buffer => {
    if (this.#used + bytes.length > this.#block.length) {
      this.#block = Buffer.allocUnsafeSlow(Math.max(BLOCK_BYTES, bytes.length));
      this.#used = 0;
    }
    this.#block.set(bytes, this.#used);
    this.#used += bytes.length;
    return this.#block.subarray(this.#used - bytes.length, this.#used);
  };
}
