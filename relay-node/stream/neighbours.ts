// What a stream knows of the relays above it and below it.
import type { EndReason } from '../../shared/reasons.ts';

/** The stream on its way to another relay. It keeps the stream as a reader does, and is no viewer. */
export interface StreamHop {
  /** At that relay and below it. */
  readonly viewers: number;
  /** It leads to a channel on this relay. */
  readonly isLocal?: boolean;
  /** As `StreamOwner.onReview`. */
  review(): void;
  /** Those viewers are to be sent away. */
  dismiss(reason: EndReason): void;
  /** Must lead to `Stream.removeHop`. */
  close(): void;
}

/** What feeds the stream from another relay, which has its name. It keeps the stream, with a source or without. */
export interface StreamCopy {
  /** The relays that it comes through, from the root on. */
  readonly lineage: readonly string[];
  /** Of the whole stream, if its parent has said. */
  readonly viewersInAll?: number;
  /** As `StreamOwner.onReview`. */
  review(): void;
  /** Must lead to `Stream.removeCopy`. */
  close(reason: EndReason): void;
}
