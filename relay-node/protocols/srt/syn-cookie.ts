import { createHmac, randomBytes } from 'node:crypto';

const PERIOD_MS = 60_000;

export interface SrtPeer {
  readonly address: string;
  readonly port: number;
}

/** Proof that a caller receives at its address, for which nothing is stored (draft-sharabayko-srt §4.3.1.1). */
export class SynCookies {
  readonly #secret = randomBytes(32);

  issue({ address, port }: SrtPeer, nowMs: number): number {
    const text = `${address} ${port} ${Math.floor(nowMs / PERIOD_MS)}`;
    // Zero means that there is no cookie.
    return createHmac('sha256', this.#secret).update(text).digest().readUInt32BE(0) || 1;
  }

  /** A cookie is good for one to two periods. */
  verify(cookie: number, peer: SrtPeer, nowMs: number): boolean {
    return cookie === this.issue(peer, nowMs) || cookie === this.issue(peer, nowMs - PERIOD_MS);
  }
}
