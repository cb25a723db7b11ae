// Fragmented MP4 with each unit of KLV in an event message box (ISO/IEC 23009-1 §5.10.3.3). Players pass over those,
// whereas a browser may refuse a file for a track that it does not know.
import { ascii, type Pieces, uints } from '../../../shared/media/bytes.ts';
import { fullBox } from '../../../shared/media/mp4/box.ts';
import { mediaTracksOf, type Sample, type TrackDescription } from '../../../shared/media/track.ts';
import type { Container, Muxed } from './container.ts';
import { MP4 } from './mp4.ts';

/** The one under which hls.js looks for KLV. */
const SCHEME = 'urn:misb:KLV:bin:1910.1';
const UNKNOWN_DURATION = 0xffff_ffff;

export const MP4_WITH_KLV: Container = {
  codecs: MP4.codecs,
  holdsData: true,
  header: (tracks, ending) => MP4.header(mediaTracksOf(tracks), ending),
  createMuxer(tracks) {
    const muxMedia = MP4.createMuxer(tracks);
    let events = 0;
    const muxData = (sample: Sample): Muxed => {
      const box = eventMessage(sample, tracks[sample.track], events++);
      return { sample, before: [Buffer.concat(box.slice(0, -1))], stored: [sample.data] };
    };
    return (batch) => {
      const { media = [], data = [] } = Object.groupBy(batch, ({ track }) =>
        tracks[track]?.kind === 'data' ? 'data' : 'media',
      );
      // The media first, since the first sample of a batch gives the time of a cut.
      return [...(media.length > 0 ? muxMedia(media) : []), ...data.map(muxData)];
    };
  },
};

/** Its last piece is the sample's own data. */
function eventMessage(sample: Sample, description: TrackDescription | undefined, id: number): Pieces {
  const { timescale = 1, number = sample.track } = description ?? {};
  const timing = [
    uints(4, timescale),
    uints(8, sample.time + sample.compositionOffset),
    uints(4, UNKNOWN_DURATION, id),
  ];
  return fullBox('emsg', 1, 0, timing, ascii(`${SCHEME}\0KLV${number}\0`), sample.data);
}
