import type { TrackPacket } from '../protocols/rtp/track-packet.ts';

/** Eight seconds at 20 Mbit/s. */
export const MAX_RECENT_GOP_PACKETS = 16_384;
/** A browser may go for hours without a keyframe, and makes one when it is asked. */
export const MAX_RECENT_GOP_MS = 12_000;

/** A track's packets from its last keyframe on, for a reader that starts there. Past its limits, it has none. */
export class RecentGop {
  #gop: { first: TrackPacket; beganAtMs: number; packets: TrackPacket[] } | undefined;

  /** `known` are the packets around `first` that have come already. */
  begin(first: TrackPacket, known: TrackPacket[], nowMs: number): void {
    // A repair of an earlier keyframe does not displace a later one.
    if (first.index > (this.#gop?.first.index ?? -1)) this.#gop = { first, beganAtMs: nowMs, packets: known };
  }

  add(packet: TrackPacket, nowMs: number): void {
    const gop = this.#current(nowMs);
    if (gop && gop.push(packet) > MAX_RECENT_GOP_PACKETS) this.clear();
  }

  clear(): void {
    this.#gop = undefined;
  }

  /** In order. */
  packets(nowMs: number): TrackPacket[] {
    const ordered = this.#current(nowMs)?.toSorted((a, b) => a.index - b.index) ?? [];
    return ordered.slice(ordered.findIndex(({ timestamp }) => timestamp === this.#gop?.first.timestamp));
  }

  #current(nowMs: number): TrackPacket[] | undefined {
    if (this.#gop && nowMs - this.#gop.beganAtMs > MAX_RECENT_GOP_MS) this.clear();
    return this.#gop?.packets;
  }
}
