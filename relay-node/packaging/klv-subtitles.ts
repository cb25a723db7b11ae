import { KlvSampler } from '../../shared/media/klv/sampler.ts';
import { toMs } from '../../shared/media/track.ts';
import { type Cue, type Span, WEBVTT_TYPE, webVttSegment } from '../../shared/media/webvtt.ts';
import { EMPTY } from '../protocols/bytes.ts';
import type { Packing } from './packing.ts';

/** Of one segment. A sensor whose clock runs wild gets no more. */
const MAX_CUES = 4_096;

/** WebVTT of a stream's KLV. Its other tracks only say where to cut. `mediaOffsetMs` is what the media's format adds to times. */
export function klvSubtitles(samplingMs: number, mediaOffsetMs: number): Packing {
  return {
    extension: 'vtt',
    mediaType: WEBVTT_TYPE,
    begin(tracks) {
      const sampler = new KlvSampler(samplingMs);
      let cues: Cue[] = [];
      const write = (span: Span): Buffer => Buffer.from(webVttSegment(cues, span, mediaOffsetMs));
      return {
        header: EMPTY,
        part(samples, span) {
          for (const { track, time, data } of samples)
            if (tracks[track]?.codec === 'KLV' && cues.length < MAX_CUES)
              cues.push(...sampler.add(toMs(tracks, track, time), data, track));
          return write(span);
        },
        whole(span) {
          const bytes = write(span);
          cues = cues.filter(({ endMs }) => endMs > span.endMs);
          return bytes;
        },
      };
    },
  };
}
