import { nowMs } from '../net/clock.ts';
import { HISTORY_PACKETS } from '../protocols/rtp/history.ts';
import type { TrackPacket } from '../protocols/rtp/track-packet.ts';

/** How long the start of a frame waits for its end. Sending a frame as one burst costs a fraction of the CPU. */
export const MAX_GATHER_MS = 2;
/** A burst that reaches this size leaves at once, as far as the pace allows. */
export const MAX_BURST_PACKETS = 64;
/**
 * A large keyframe sent at once overflows buffers on its way. So an interval lets out only so many packets, which make
 * about 45 Mbit/s, or a multiple of what the track averages if that is more.
 */
export const PACE = { intervalMs: 5, packets: 24, timesBitrate: 6 } as const;
const USUAL_PACKET_BITS = 8 * 1_200;
/** With more waiting, all leave at once. */
const MAX_WAITING_PACKETS = HISTORY_PACKETS / 2;

/** Groups packets that arrive together, so that they leave together, and spreads out those that are too many. */
export class BurstGatherer {
  readonly #deliver: (burst: readonly TrackPacket[]) => void;
  readonly #bitrateBps: () => number;
  #packets: TrackPacket[] = [];
  /** What has left in the present interval. */
  #spent = { packets: 0, untilMs: 0 };
  #isPacing = false;
  #timer: NodeJS.Timeout | undefined;
  #immediate: NodeJS.Immediate | undefined;

  constructor(deliver: (burst: readonly TrackPacket[]) => void, bitrateBps: () => number) {
    this.#deliver = deliver;
    this.#bitrateBps = bitrateBps;
  }

  /** A packet that `completes` a burst waits only for those that have already reached the socket. */
  add(packet: TrackPacket, completes: boolean): void {
    const waiting = this.#packets.push(packet);
    if (waiting >= MAX_WAITING_PACKETS) this.flush();
    else if (this.#isPacing) return;
    else if (waiting >= MAX_BURST_PACKETS) this.#release();
    else if (completes) this.#immediate ??= setImmediate(this.#release);
    else this.#timer ??= setTimeout(this.#releaseAfterPoll, MAX_GATHER_MS);
  }

  /** Whatever the pace. */
  flush(): void {
    this.#cancel();
    if (this.#packets.length > 0) this.#deliver(this.#packets.splice(0));
  }

  readonly #release = (): void => {
    this.#cancel();
    const atMs = nowMs();
    if (atMs >= this.#spent.untilMs) this.#spent = { packets: 0, untilMs: atMs + PACE.intervalMs };
    const isLarge = this.#spent.packets + this.#packets.length > PACE.packets;
    const burst = this.#packets.splice(0, (isLarge ? this.#allowance() : PACE.packets) - this.#spent.packets);
    this.#spent.packets += burst.length;
    this.#isPacing = this.#packets.length > 0;
    if (this.#isPacing) this.#timer = setTimeout(this.#release, Math.ceil(this.#spent.untilMs - atMs));
    if (burst.length > 0) this.#deliver(burst);
  };

  /** Timers run before sockets are read, and the rest of the frame may be waiting there. */
  readonly #releaseAfterPoll = (): void => {
    this.#immediate ??= setImmediate(this.#release);
  };

  #allowance(): number {
    const usualPackets = (this.#bitrateBps() * PACE.intervalMs) / 1000 / USUAL_PACKET_BITS;
    return Math.max(PACE.packets, Math.ceil(PACE.timesBitrate * usualPackets));
  }

  #cancel(): void {
    clearTimeout(this.#timer);
    clearImmediate(this.#immediate);
    this.#timer = this.#immediate = undefined;
    this.#isPacing = false;
  }
}
