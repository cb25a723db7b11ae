import type { EndReason } from '../../shared/reasons.ts';
import { nowMs } from '../net/clock.ts';
import type { FrameInlet } from './frames/frame-inlet.ts';
import type { Inlet } from './inlet.ts';

/** What feeds a stream, or waits to. */
export interface StreamSource {
  readonly id: string;
  readonly createdAtMs: number;
  /** When it last gave a sign of life; nothing until it has connected. */
  readonly heardAtMs: number | undefined;
  /** A source has packets, with one inlet for each kind or layer, or else frames. It may not say which until it has connected. */
  readonly inlets: readonly Inlet[];
  readonly frames?: FrameInlet;
  /** It is connected and on air. This may be said more than once. */
  onAir(): void;
  /** Another has taken its place, and it stands by. */
  onDemoted(reason: EndReason): void;
  /** Must lead to `Stream.removeSource`. */
  close(reason: EndReason): void;
}

/** For frames that the process itself plays. It is no session, so nothing is said when it comes or goes. */
export function ownSource(id: string, frames: FrameInlet): StreamSource {
  const createdAtMs = nowMs();
  return { id, createdAtMs, heardAtMs: createdAtMs, inlets: [], frames, onAir() {}, onDemoted() {}, close() {} };
}

/** When it last sent media of any kind. */
export function fedAtMs({ inlets, frames }: StreamSource): number {
  return Math.max(...inlets.map((inlet) => inlet.fedAtMs ?? 0), frames?.fedAtMs ?? 0);
}
