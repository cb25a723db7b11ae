// What the relay and a transcoding child say to each other.
import type { VideoSetup } from '../codecs/depacketizer.ts';
import type { TranscodeJob } from '../stream/conversion/transcoder.ts';

export interface Input {
  readonly data: Buffer;
  readonly setup?: VideoSetup;
  readonly decodeMs: number;
  readonly presentMs: number;
  /** It is too late to show, and is decoded only for the sake of those that follow. */
  readonly isPast?: boolean;
  /** Those before it were left out. */
  readonly followsGap?: boolean;
}

export interface Output {
  readonly data: Buffer;
  readonly setup?: VideoSetup;
  readonly presentMs: number;
  readonly durationMs: number;
}

/** The job comes first, and once. */
export type Order =
  | { readonly type: 'job'; readonly job: TranscodeJob }
  | { readonly type: 'frame'; readonly input: Input }
  | { readonly type: 'keyframe' };

/** The answer to each frame, in order. */
export interface Result {
  readonly type: 'result';
  readonly outputs: readonly Output[];
  /** Why the decoder rejected the frame, if it did. */
  readonly damage?: string;
}

/** `failure` is a child's last word. */
export type Reply<Answer = Result> =
  { readonly type: 'ready' } | Answer | { readonly type: 'failure'; readonly detail: string };
