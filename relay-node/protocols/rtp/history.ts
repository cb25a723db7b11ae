/** Seven seconds of a 2.5 Mbit/s stream, and one of a 20 Mbit/s stream. */
export const HISTORY_PACKETS = 2048;

/** The most recent packets by index, for retransmission. An index can be taken only once. */
export class PacketHistory<Packet> {
  #slots: ({ index: number; packet: Packet } | undefined)[] = [];
  #highest: number;
  #oldest: number;

  /** Indices up to `highest` start out taken. */
  constructor(highest = -1) {
    this.#highest = highest;
    this.#oldest = highest + 1;
  }

  get highest(): number {
    return this.#highest;
  }

  /** Returns false, and keeps nothing, if the index is taken or is too old to tell. */
  add(index: number, packet: Packet): boolean {
    if (index < this.#oldest || this.get(index) !== undefined) return false;
    this.#slots[index % HISTORY_PACKETS] = { index, packet };
    this.#highest = Math.max(this.#highest, index);
    this.#oldest = Math.max(this.#oldest, this.#highest - HISTORY_PACKETS + 1);
    return true;
  }

  get(index: number): Packet | undefined {
    const slot = this.#slots[index % HISTORY_PACKETS];
    return slot?.index === index && index >= this.#oldest ? slot.packet : undefined;
  }

  /** Forgets the packets. Their indices, and the gaps between them, stay taken. */
  clear(): void {
    this.#slots = [];
    this.#oldest = this.#highest + 1;
  }
}
