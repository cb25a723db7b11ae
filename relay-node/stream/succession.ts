import type { Policy } from '../../shared/policy.ts';
import { nowMs } from '../net/clock.ts';
import { fedAtMs, type StreamSource } from './source.ts';

const MAX_STANDBYS = 4;

/** What a succession needs of its stream. */
export interface Air {
  policy(): Policy;
  /** Feeds the stream from the media that the source has now. */
  connect(source: StreamSource): void;
  disconnect(): void;
  /** Whether it feeds the stream already, and with the media that it has now. */
  carries(source: StreamSource): boolean;
}

/**
 * Which of a stream's sources is on air, which stand by, and when one gives way to another. A stand-in has no claim to the
 * name: it is on air only until a source that has the name is connected.
 */
export class Succession {
  readonly #air: Air;
  readonly #standbys = new Set<StreamSource>();
  #holder: StreamSource | undefined;
  #standIn: StreamSource | undefined;
  #isHandingOver = false;
  #changedAtMs = nowMs();

  constructor(air: Air) {
    this.#air = air;
  }

  /** The source that has the name. */
  get holder(): StreamSource | undefined {
    return this.#holder;
  }

  get hasStandIn(): boolean {
    return this.#standIn !== undefined;
  }

  /** No source is connected, or about to take the place of one that has left. */
  get needsStandIn(): boolean {
    return this.#holder ? this.#holder.heardAtMs === undefined : this.#standbys.size === 0;
  }

  /** Oldest first. */
  get standbys(): readonly StreamSource[] {
    return [...this.#standbys];
  }

  get hasRoomForStandby(): boolean {
    return this.#standbys.size < (this.#air.policy().secondPublisher === 'refuse' ? 0 : MAX_STANDBYS);
  }

  /** When a source last went on air, or off. */
  get changedAtMs(): number {
    return this.#changedAtMs;
  }

  get isHandingOver(): boolean {
    return this.#isHandingOver;
  }

  add(source: StreamSource): void {
    if (this.#holder) this.#standbys.add(source);
    else this.#seat(source);
  }

  /** Only while it needs one. */
  setStandIn(source: StreamSource | undefined): void {
    const next = source ?? this.#holder;
    this.#air.disconnect();
    this.#standIn = source;
    this.#changedAtMs = nowMs();
    if (next) this.#air.connect(next);
  }

  /** Returns whether it has taken the name from another. */
  noteConnected(source: StreamSource): boolean {
    const incumbent = this.#holder;
    if (source === incumbent) {
      if (this.#air.carries(source)) source.onAir();
      else this.#seat(source);
      return false;
    }
    if (this.#air.policy().secondPublisher !== 'take-over') return false;
    this.#unseat();
    incumbent?.close({ code: 'replaced', detail: 'A newer publisher took over the name.' });
    this.#seat(source);
    return true;
  }

  /** Returns whether that has left the air empty. */
  remove(source: StreamSource): boolean {
    this.#standbys.delete(source);
    if (source !== this.#holder) return false;
    this.#unseat();
    const successor = this.#isHandingOver ? undefined : (this.#sendingStandby() ?? this.standbys[0]);
    if (successor) this.#seat(successor);
    return !successor && !this.#standIn;
  }

  /** For the sources of a copy, which follow each other by no rule of this relay. */
  replace(source: StreamSource | undefined): void {
    this.#unseat();
    if (source) this.#seat(source);
  }

  /** No standby goes on air until `swap` is over. */
  handOver<T>(swap: () => T): T {
    this.#isHandingOver = true;
    try {
      return swap();
    } finally {
      this.#isHandingOver = false;
      const [standby] = this.#standbys;
      if (standby && !this.#holder) this.#seat(standby);
    }
  }

  /** A publisher that crashes or loses its network says nothing, and its consent takes far longer to expire. */
  failOverIfSilent(): void {
    const source = this.#holder;
    const { secondPublisher, failoverMs } = this.#air.policy();
    if (!source || secondPublisher !== 'stand-by') return;
    // Measured against the standby, so that a pause of the relay itself is not taken for the publisher's.
    const successor = this.#sendingStandby();
    if (!successor || fedAtMs(successor) - Math.max(fedAtMs(source), this.#changedAtMs) < failoverMs) return;
    this.#unseat();
    this.#standbys.add(source);
    source.onDemoted({ code: 'went-silent', detail: `It sent nothing for ${failoverMs} ms, and a standby took over.` });
    this.#seat(successor);
  }

  /** Of those that are sending, the one that has waited longest. */
  #sendingStandby(): StreamSource | undefined {
    return this.standbys.find((standby) => nowMs() - fedAtMs(standby) < this.#air.policy().failoverMs);
  }

  #seat(source: StreamSource): void {
    this.#standbys.delete(source);
    this.#holder = source;
    this.#changedAtMs = nowMs();
    if (this.#standIn) {
      if (this.needsStandIn) return;
      this.#air.disconnect();
      this.#standIn = undefined;
    }
    this.#air.connect(source);
    if (source.heardAtMs !== undefined) source.onAir();
  }

  #unseat(): void {
    if (!this.#standIn) this.#air.disconnect();
    this.#holder = undefined;
    this.#changedAtMs = nowMs();
  }
}
