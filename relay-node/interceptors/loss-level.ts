/** How fast it falls. A report covers a second or so, in which a light loss may well hit nothing. */
const HALF_LIFE_MS = 5_000;
/** A level under this counts as none. */
const NEGLIGIBLE = 0.005;

/** The share of packets that a peer has lately lost. It rises at once, and falls slowly. */
export class LossLevel {
  readonly #holdMs: number;
  #peak = { loss: 0, untilMs: 0 };

  /** It starts to fall only after `holdMs`, for a peer whose reports are far apart. */
  constructor(holdMs = 0) {
    this.#holdMs = holdMs;
  }

  add(loss: number, nowMs: number): void {
    if (loss >= this.at(nowMs)) this.#peak = { loss: Math.min(1, loss), untilMs: nowMs + this.#holdMs };
  }

  at(nowMs: number): number {
    const loss = this.#peak.loss / 2 ** (Math.max(0, nowMs - this.#peak.untilMs) / HALF_LIFE_MS);
    return loss < NEGLIGIBLE ? 0 : loss;
  }
}
