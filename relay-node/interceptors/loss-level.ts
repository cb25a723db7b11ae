/** How fast it falls. A report covers a second or so, in which a light loss may well hit nothing. */
const HALF_LIFE_MS = 5_000;
/** A level under this counts as none. */
const NEGLIGIBLE = 0.005;

/** The share of packets that a peer has lately lost. It rises at once, and falls slowly. */
export class LossLevel {
  #peak = { loss: 0, atMs: 0 };

  /** `fractionLost` is in 256ths, as a reception report has it. */
  report(fractionLost: number, nowMs: number): void {
    const loss = fractionLost / 256;
    if (loss > this.at(nowMs)) this.#peak = { loss, atMs: nowMs };
  }

  at(nowMs: number): number {
    const loss = this.#peak.loss / 2 ** ((nowMs - this.#peak.atMs) / HALF_LIFE_MS);
    return loss < NEGLIGIBLE ? 0 : loss;
  }
}
