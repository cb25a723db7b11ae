import type { Codec, MediaKind } from '../../codecs/catalog.ts';
import type { VideoSetup } from '../../codecs/depacketizer.ts';

/** Times are on one line for all tracks of a stream. It runs at the speed of the audio, and near the relay's clock. */
export interface Frame {
  readonly kind: MediaKind;
  readonly codec: Codec;
  /** As MP4 holds it. Every reader shares it. */
  readonly data: Buffer;
  /** Only video's keyframes have one. */
  readonly setup?: VideoSetup;
  /** Rises from each frame of a track to the next. */
  readonly decodeMs: number;
  /** Later than `decodeMs` only where there may be B-frames. */
  readonly presentMs: number;
  /** For audio, exactly up to the next frame. For video, 0. */
  readonly durationMs: number;
  /** On the relay's clock. */
  readonly capturedAtMs: number;
}

/** Must not throw. */
export type FrameReader = (frame: Frame) => void;
