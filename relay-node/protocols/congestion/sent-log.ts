/** IP, UDP, RTP with its extensions, and the SRTP tag. */
export const PACKET_OVERHEAD_BYTES = 70;
/** The log grows to hold what has not been reported on: at most, four seconds of 20 Mbit/s. */
const CAPACITY = { first: 256, most: 8_192 } as const;

/** Gives one viewer's packets their transport-cc numbers, and remembers when each left and how large it was. */
export class SentLog {
  #next = 0;
  #bytes = 0;
  /** The first number that no feedback has covered. Nothing until some has come. */
  #unreported: number | undefined;
  #timesMs = new Float64Array(CAPACITY.first);
  #sizes = new Uint16Array(CAPACITY.first);

  /** The number of the next packet. It does not wrap. */
  get next(): number {
    return this.#next;
  }

  /** Of all packets so far, as they are on the wire. */
  get bytes(): number {
    return this.#bytes;
  }

  add(payloadBytes: number, atMs: number): void {
    if (this.#next - (this.#unreported ?? this.#next) === this.#sizes.length) this.#grow();
    const slot = this.#next++ % this.#sizes.length;
    this.#timesMs[slot] = atMs;
    this.#sizes[slot] = payloadBytes + PACKET_OVERHEAD_BYTES;
    this.#bytes += payloadBytes + PACKET_OVERHEAD_BYTES;
  }

  /** Whether feedback on this packet is news, and the packet is remembered. Asking makes it, and all before it, old. */
  claim(number: number): boolean {
    if (number >= this.#next || number < (this.#unreported ?? 0)) return false;
    this.#unreported = number + 1;
    return this.#next - number <= this.#sizes.length;
  }

  sentAtMs(number: number): number {
    return this.#timesMs[number % this.#sizes.length] ?? 0;
  }

  bytesOf(number: number): number {
    return this.#sizes[number % this.#sizes.length] ?? 0;
  }

  /** With the old contents twice over, each number finds its own at its new place. */
  #grow(): void {
    const { length } = this.#sizes;
    if (length >= CAPACITY.most) return;
    const [timesMs, sizes] = [new Float64Array(2 * length), new Uint16Array(2 * length)];
    for (const at of [0, length]) {
      timesMs.set(this.#timesMs, at);
      sizes.set(this.#sizes, at);
    }
    [this.#timesMs, this.#sizes] = [timesMs, sizes];
  }
}
