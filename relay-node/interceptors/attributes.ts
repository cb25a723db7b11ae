/** Names one attribute and fixes its type. Keys are compared by identity, so two interceptors cannot collide. */
export class AttributeKey<Value> {
  readonly description: string;
  /** Never set: it only ties the key to its type. */
  declare readonly valueType?: Value;

  constructor(description: string) {
    this.description = description;
  }
}

/** Notes that travel with a packet down the chain, or stay with a stream. */
export class Attributes {
  #values: Map<AttributeKey<unknown>, unknown> | undefined;

  get<Value>(key: AttributeKey<Value>): Value | undefined {
    return this.#values?.get(key) as Value | undefined;
  }

  set<Value>(key: AttributeKey<Value>, value: Value): this {
    this.#values ??= new Map();
    this.#values.set(key, value);
    return this;
  }
}

/** Set on a packet that arrived wrapped in RTX. */
export const RETRANSMITTED = new AttributeKey<true>('retransmitted');
/** Set on a packet that never arrived: one rebuilt from parity, or an empty one in the place of lost parity. */
export const REBUILT = new AttributeKey<true>('rebuilt');
/** Set on a stream to a viewer. It gives the bytes of parity that now go with each byte of video. */
export const PARITY_SHARE = new AttributeKey<() => number>('parity share');
/** Set on a stream, each time that a parity packet comes. */
export const PARITY_SEEN_AT_MS = new AttributeKey<number>('parity seen at');
