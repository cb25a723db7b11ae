import { subscriberOf } from '../../../shared/addresses.ts';

/** A browser makes one for each URL, network interface and unbundled section, and as many again when ICE restarts. */
export const MAX_ALLOCATIONS = { all: 16_384, fromOneAddress: 1_024, forOneLogin: 32 } as const;
/** Replies on UDP to addresses that are not proved, in all and to each. It keeps forged requests from flooding anyone. */
export const MAX_UNPROVED_REPLIES_PER_SECOND = { all: 2_000, each: 100 } as const;
/** Of all logins, and of each. A browser makes a few for each allocation as it starts, and then one every few minutes. */
export const MAX_REQUESTS_PER_SECOND = { all: 20_000, each: 200 } as const;

/** Counts by key, and keeps no key whose count is 0. */
class Tally {
  readonly #counts = new Map<string, number>();

  of(key: string): number {
    return this.#counts.get(key) ?? 0;
  }

  add(key: string, amount: number): void {
    const count = this.of(key) + amount;
    if (count > 0) this.#counts.set(key, count);
    else this.#counts.delete(key);
  }
}

export class AllocationQuota {
  readonly #byLogin = new Tally();
  readonly #bySubscriber = new Tally();
  #count = 0;

  /** Returns TURN's error if there is no room. */
  take(username: string, address: string): 486 | 508 | undefined {
    if (this.#byLogin.of(username) >= MAX_ALLOCATIONS.forOneLogin) return 486;
    if (this.#bySubscriber.of(subscriberOf(address)) >= MAX_ALLOCATIONS.fromOneAddress) return 486;
    if (this.#count >= MAX_ALLOCATIONS.all) return 508;
    this.#add(username, address, 1);
    return undefined;
  }

  giveBack(username: string, address: string): void {
    this.#add(username, address, -1);
  }

  #add(username: string, address: string, amount: number): void {
    this.#byLogin.add(username, amount);
    this.#bySubscriber.add(subscriberOf(address), amount);
    this.#count += amount;
  }
}

/** So many in each second: in all, and for each key. */
export class RateQuota {
  readonly #limits: { readonly all: number; readonly each: number };
  #second = { number: 0, count: 0, byKey: new Tally() };

  constructor(limits: { readonly all: number; readonly each: number }) {
    this.#limits = limits;
  }

  take(key: string, nowMs: number): boolean {
    const number = Math.floor(nowMs / 1000);
    if (number !== this.#second.number) this.#second = { number, count: 0, byKey: new Tally() };
    const second = this.#second;
    if (second.count >= this.#limits.all || second.byKey.of(key) >= this.#limits.each) return false;
    second.count++;
    second.byKey.add(key, 1);
    return true;
  }
}
