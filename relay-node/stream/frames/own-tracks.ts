import { isWebRtcCodec } from '../../codecs/catalog.ts';
import { type FrameTrack, keyOfTrack, trackOfCodec } from './frame.ts';

/**
 * A stream's own tracks for those of a source of frames, in the same order. One that is like any of the `last` is that
 * object, so its readers notice nothing. For the same reason, one with a name keeps its id when others come and go.
 */
export function ownTracksFor(given: readonly FrameTrack[], last: readonly FrameTrack[]): Map<FrameTrack, FrameTrack> {
  const keptIdOf = ({ kind, name }: FrameTrack): number | undefined =>
    kind === 'video' ? 0 : last.find((known) => name && known.name === name && known.kind === kind)?.id;
  const taken = new Set(given.map(keptIdOf));
  let nextId = 1;
  const freeId = (): number => {
    while (taken.has(nextId)) nextId++;
    return nextId++;
  };
  return new Map(
    given.map((source) => {
      const track = { ...source, id: keptIdOf(source) ?? freeId() };
      const known = isWebRtcCodec(track.codec) ? [trackOfCodec(track.codec), ...last] : last;
      return [source, known.find((candidate) => keyOfTrack(candidate) === keyOfTrack(track)) ?? track];
    }),
  );
}
