// How frames become the bytes of segments.
import type { Sample, TrackDescription } from '../../shared/media/track.ts';
import type { Span } from '../../shared/media/webvtt.ts';
import type { Container } from '../protocols/containers/container.ts';
import { MP4 } from '../protocols/containers/mp4.ts';
import { MPEG_TS } from '../protocols/containers/mpeg-ts.ts';

/** For one lane in one epoch. */
export interface Packer {
  readonly header: Buffer;
  part(samples: readonly Sample[], span: Span): Buffer;
  /** For a format in which a segment is not just its parts end to end. */
  whole?(span: Span): Buffer;
}

export interface Packing {
  readonly extension: string;
  readonly mediaType: string;
  begin(tracks: readonly TrackDescription[]): Packer;
}

export const CMAF: Packing = { extension: 'm4s', mediaType: 'video/mp4', begin: packerOf(MP4) };
export const TRANSPORT_STREAM: Packing = { extension: 'ts', mediaType: 'video/mp2t', begin: packerOf(MPEG_TS) };

function packerOf(container: Container): Packing['begin'] {
  return (tracks) => {
    const mux = container.createMuxer(tracks);
    return {
      header: Buffer.concat(container.header(tracks)),
      part: (samples) => Buffer.concat(mux(samples).flatMap(({ before, stored }) => [...before, ...stored])),
    };
  };
}
