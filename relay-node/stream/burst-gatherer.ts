import type { TrackPacket } from '../protocols/rtp/track-packet.ts';

/** How long the start of a frame waits for its end. Sending a frame as one burst costs a fraction of the CPU. */
export const MAX_GATHER_MS = 2;
/** A burst that reaches this size leaves at once. */
export const MAX_BURST_PACKETS = 64;

/** Groups packets that arrive together, so that they leave together. */
export class BurstGatherer {
  readonly #deliver: (burst: readonly TrackPacket[]) => void;
  #packets: TrackPacket[] = [];
  #timer: NodeJS.Timeout | undefined;
  #immediate: NodeJS.Immediate | undefined;

  constructor(deliver: (burst: readonly TrackPacket[]) => void) {
    this.#deliver = deliver;
  }

  /** A packet that `completes` a burst waits only for those that have already reached the socket. */
  add(packet: TrackPacket, completes: boolean): void {
    if (this.#packets.push(packet) >= MAX_BURST_PACKETS) this.flush();
    else if (completes) this.#immediate ??= setImmediate(this.flush);
    else this.#timer ??= setTimeout(this.#flushAfterPoll, MAX_GATHER_MS);
  }

  readonly flush = (): void => {
    clearTimeout(this.#timer);
    clearImmediate(this.#immediate);
    this.#timer = this.#immediate = undefined;
    if (this.#packets.length > 0) this.#deliver(this.#packets.splice(0));
  };

  /** Timers run before sockets are read, and the rest of the frame may be waiting there. */
  readonly #flushAfterPoll = (): void => {
    this.#immediate ??= setImmediate(this.flush);
  };
}
