import { byTrack, fragment } from '../../../shared/media/mp4/fragment.ts';
import { fragmentedHeader } from '../../../shared/media/mp4/movie.ts';
import { MP4_CODECS } from '../../../shared/media/mp4/sample-entry.ts';
import type { Container } from './container.ts';

/** Fragmented MP4, with a fragment for each batch. */
export const MP4: Container = {
  codecs: MP4_CODECS,
  header: (tracks, ending) => fragmentedHeader(tracks, ending?.durationMs),
  createMuxer() {
    let fragments = 0;
    return (batch) => {
      const boxes = fragment(++fragments, batch).slice(0, -batch.length);
      return byTrack(batch)
        .flat()
        .map((sample, place) => ({ sample, before: place === 0 ? [Buffer.concat(boxes)] : [], stored: [sample.data] }));
    };
  },
};
