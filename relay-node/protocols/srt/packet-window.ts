const INITIAL_SLOTS = 64;

/** Items by unwrapped sequence number, in a ring that grows as needed. Its user bounds `size`. */
export class PacketWindow<Item> {
  #slots = new Array<Item | undefined>(INITIAL_SLOTS).fill(undefined);
  #head = 0;
  #first: number;
  #size = 0;

  constructor(first: number) {
    this.#first = first;
  }

  get first(): number {
    return this.#first;
  }

  /** One past the highest that was set. */
  get end(): number {
    return this.#first + this.#size;
  }

  /** Gaps included. */
  get size(): number {
    return this.#size;
  }

  get(sequenceNumber: number): Item | undefined {
    const offset = sequenceNumber - this.#first;
    return offset >= 0 && offset < this.#size ? this.#slots[this.#slot(offset)] : undefined;
  }

  /** Not before `first`. */
  set(sequenceNumber: number, item: Item): void {
    const offset = sequenceNumber - this.#first;
    while (offset >= this.#slots.length) this.#grow();
    this.#slots[this.#slot(offset)] = item;
    this.#size = Math.max(this.#size, offset + 1);
  }

  /** Forgets all before `sequenceNumber`, which may be past `end`. */
  advanceTo(sequenceNumber: number): void {
    if (sequenceNumber <= this.#first) return;
    const count = Math.min(sequenceNumber - this.#first, this.#size);
    for (let offset = 0; offset < count; offset++) this.#slots[this.#slot(offset)] = undefined;
    this.#head = this.#slot(count);
    this.#size -= count;
    this.#first = sequenceNumber;
  }

  #slot(offset: number): number {
    return (this.#head + offset) & (this.#slots.length - 1);
  }

  #grow(): void {
    this.#slots = Array.from({ length: 2 * this.#slots.length }, (_, offset) => this.get(this.#first + offset));
    this.#head = 0;
  }
}
