import type { EndReason } from '../../shared/reasons.ts';
import type { Inlet } from './inlet.ts';

/** What feeds a stream, or waits to. */
export interface StreamSource {
  readonly id: string;
  readonly createdAtMs: number;
  /** When it last gave a sign of life; nothing until it has connected. */
  readonly heardAtMs: number | undefined;
  /** At most one of each kind. */
  readonly inlets: readonly Inlet[];
  /** It is connected and on air. This may be said more than once. */
  onAir(): void;
  /** Another has taken its place, and it stands by. */
  onDemoted(reason: EndReason): void;
  /** Must lead to `Stream.removeSource`. */
  close(reason: EndReason): void;
}

/** When it last sent media of any kind. */
export function fedAtMs({ inlets }: StreamSource): number {
  return Math.max(...inlets.map((inlet) => inlet.fedAtMs ?? 0), 0);
}
