import type { ChannelStatus } from '../../shared/channels.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { endReasonOf } from '../../shared/refusal.ts';
import { Attempts } from '../feeds/attempts.ts';
import { nowMs } from '../net/clock.ts';
import type { Admitted, Connection, Gate } from '../servers/connection.ts';
import type { FrameInlet } from '../stream/frames/frame-inlet.ts';

/** A channel as the publisher of its name. It asks the edge as any publisher would, and again if it loses the name. */
export class ChannelSeat {
  readonly #path: string;
  readonly #gate: Gate;
  readonly #onChange: () => void;
  readonly #attempts = new Attempts(() => void this.#attempt());
  #current: { seat: Admitted; inlet: FrameInlet } | undefined;
  #closedFor: EndReason | undefined;

  constructor(path: string, gate: Gate, onChange: () => void) {
    this.#path = path;
    this.#gate = gate;
    this.#onChange = onChange;
    this.#attempts.retryIn(0);
  }

  /** While it has the name. */
  get inlet(): FrameInlet | undefined {
    return this.#current?.inlet;
  }

  report(): Omit<ChannelStatus, 'path' | 'tracks'> {
    const { state, since, reason, detail, cure } = this.#attempts.report();
    return { state, since, reason, detail, cure };
  }

  close(reason: EndReason): void {
    this.#closedFor = reason;
    this.#attempts.close();
    this.#current?.seat.close(reason);
  }

  async #attempt(): Promise<void> {
    let inlet: FrameInlet | undefined;
    let hasEnded = false;
    const connection: Connection = {
      remoteAddress: null,
      get heardAtMs() {
        return nowMs();
      },
      statistics: () => ({ bytesReceived: inlet?.received.bytes ?? 0 }),
      close: (reason) => {
        if (hasEnded) return;
        hasEnded = true;
        this.#current = undefined;
        this.#attempts.noteEnd(reason);
        this.#onChange();
      },
    };
    try {
      const seat = await this.#gate.admit({ form: 'channel', path: this.#path }, undefined, connection);
      if (hasEnded) return;
      if (this.#closedFor) return seat.close(this.#closedFor);
      inlet = seat.publish();
      this.#current = { seat, inlet };
      this.#attempts.noteLive();
      this.#onChange();
    } catch (error) {
      connection.close(endReasonOf(error));
    }
  }
}
