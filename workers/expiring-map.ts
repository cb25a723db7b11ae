/** Memory for things that strangers can cause. When it is full, the oldest entry goes. */
export class ExpiringMap<Value> {
  readonly #capacity: number;
  readonly #entries = new Map<string, { value: Value; untilMs: number }>();

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.untilMs > Date.now() ? entry.value : undefined;
  }

  set(key: string, value: Value, untilMs: number): Value {
    this.#entries.delete(key);
    const [oldest] = this.#entries.keys();
    if (oldest !== undefined && this.#entries.size >= this.#capacity) this.#entries.delete(oldest);
    this.#entries.set(key, { value, untilMs });
    return value;
  }

  clear(): void {
    this.#entries.clear();
  }
}
