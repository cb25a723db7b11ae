import type { Pieces } from '../../../shared/media/bytes.ts';
import type { Sample, TrackDescription } from '../../../shared/media/track.ts';

/** One sample on its way into a file. */
export interface Muxed {
  readonly sample: Sample;
  /** The wrapping that comes first. */
  readonly before: Pieces;
  /** What holds the sample. The last of a batch ends the batch. */
  readonly stored: Pieces;
}

/** What is known of a file only once it is over. Times are the file's own. */
export interface Ending {
  readonly durationMs: number;
  /** Up to the end of the last batch. */
  readonly bytes: number;
  /** The batches where playing can start. */
  readonly entries: readonly { readonly timeMs: number; readonly offset: number }[];
}

/** A file format that can be written in batches, after each of which the file plays. */
export interface Container {
  readonly codecs: readonly string[];
  /** Every audio track, and data. Otherwise it holds one track of video and one of audio. */
  readonly holdsAllTracks?: true;
  /** Data too, though only one track of audio. */
  readonly holdsData?: true;
  /** As long with an ending as without, so that the one can be written over the other. */
  header(tracks: readonly TrackDescription[], ending?: Ending): Pieces;
  /** It may write several files in turn. A batch spans less than 30 s, and need not start with a keyframe. */
  createMuxer(tracks: readonly TrackDescription[]): (batch: readonly Sample[]) => Muxed[];
  trailer?(tracks: readonly TrackDescription[], ending: Ending): Pieces;
}

/** The identification header of RFC 7845 §5.1: stereo at 48 kHz, with nothing to skip. */
export const OPUS_HEAD: Buffer = Buffer.concat([
  Buffer.from('OpusHead'),
  Buffer.of(1, 2, 0, 0, 0x80, 0xbb, 0, 0, 0, 0, 0),
]);

export function float64(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleBE(value);
  return bytes;
}
