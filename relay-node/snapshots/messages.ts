// What the relay and the child that makes its snapshots say to each other. Each order has an answer.
import type { Size } from '../stream/conversion/video-shape.ts';
import type { FrameTrack } from '../stream/frames/frame.ts';
import type { Input } from '../transcode/messages.ts';

/** A JPEG, whose pixels are square. */
export interface Still extends Size {
  readonly data: Buffer;
}

/** A picture in the middle of a black canvas, which it mostly fills. */
export interface Layout {
  readonly canvas: Size;
  readonly picture: Size;
}

export type Order =
  /** The last picture of these frames, which start with a keyframe. */
  | { readonly type: 'decode'; readonly track: FrameTrack; readonly frames: readonly Input[] }
  | { readonly type: 'resize'; readonly jpeg: Buffer; readonly layout: Layout };

export interface Result {
  readonly type: 'result';
  /** Absent if the frames hold no whole picture. */
  readonly still?: Still;
  /** Of the frame that it shows. */
  readonly presentMs?: number;
  /** What the decoder found wrong, if anything. */
  readonly damage?: string;
}
