import { nowMs } from '../../net/clock.ts';
import { MAX_BURST_PACKETS } from '../burst-gatherer.ts';

/** Between full bursts, which makes about 120 Mbit/s. A large keyframe sent at once overflows buffers on its way. */
const BURST_INTERVAL_MS = 5;
/** With more waiting, the oldest leave at once. */
export const MAX_QUEUED_PACKETS = 16_384;

/** Lets packets go in their order, none before its time, and only so many at once. */
export class PacketQueue<Packet> {
  readonly #send: (packets: Packet[]) => void;
  readonly #waiting: { packet: Packet; dueMs: number }[] = [];
  /** What may still leave before the present interval ends. */
  #allowance = { packets: 0, untilMs: 0 };
  #timer: NodeJS.Timeout | undefined;

  constructor(send: (packets: Packet[]) => void) {
    this.#send = send;
  }

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  /** Some may be sent before this returns. */
  add(packets: readonly Packet[], dueMsOf: (packet: Packet) => number): void {
    for (const packet of packets) this.#waiting.push({ packet, dueMs: dueMsOf(packet) });
    while (this.#waiting.length > MAX_QUEUED_PACKETS) this.#release(MAX_BURST_PACKETS);
    if (!this.#timer) this.#drain();
  }

  /** Gives what waits later times. */
  reschedule(dueMsOf: (packet: Packet) => number): void {
    for (const entry of this.#waiting) entry.dueMs = dueMsOf(entry.packet);
  }

  /** What waits is dropped. */
  close(): void {
    clearTimeout(this.#timer);
    this.#waiting.length = 0;
  }

  #drain(): void {
    this.#timer = undefined;
    const atMs = nowMs();
    if (atMs >= this.#allowance.untilMs)
      this.#allowance = { packets: MAX_BURST_PACKETS, untilMs: atMs + BURST_INTERVAL_MS };
    let count = 0;
    // A timer may fire a fraction of a millisecond early.
    while (count < this.#allowance.packets && (this.#waiting[count]?.dueMs ?? Number.POSITIVE_INFINITY) < atMs + 1)
      count++;
    this.#allowance.packets -= count;
    if (count > 0) this.#release(count);
    const [next] = this.#waiting;
    if (!next) return;
    const nextMs = Math.max(next.dueMs, this.#allowance.packets > 0 ? atMs : this.#allowance.untilMs);
    this.#timer = setTimeout(() => this.#drain(), Math.max(1, Math.ceil(nextMs - atMs)));
  }

  #release(count: number): void {
    this.#send(this.#waiting.splice(0, count).map(({ packet }) => packet));
  }
}
