import type { TrackFilter } from '../../../shared/playlists.ts';
import { type Variant, variantsNamed } from './variants.ts';

/** A camera that is set to 30 frames a second sends 29 or 31, and its rate is held within a tenth. */
const FRAME_RATE_LEEWAY = 0.1;

/** Those that pass, in their order. One whose size or rate is not known yet passes no bound on it. */
export function filterVariants(variants: readonly Variant[], filter: TrackFilter): Variant[] {
  const { track, index, encoding = 'all' } = filter;
  const named = (track === undefined ? variants : variantsNamed(variants, track)).filter(
    ({ rendition }) => encoding === 'all' || (encoding === 'encoded') === !!rendition,
  );
  return (index === undefined ? named : named.slice(index, index + 1)).filter(
    ({ width, height, frameRate, bitrateBps, sampleRate, channels }) =>
      isWithin(width, filter.minWidth, filter.maxWidth) &&
      isWithin(height, filter.minHeight, filter.maxHeight) &&
      isWithin(frameRate, filter.minFrameRate, filter.maxFrameRate, FRAME_RATE_LEEWAY) &&
      isWithin(bitrateBps && bitrateBps / 1000, filter.minBitrateKbps, filter.maxBitrateKbps) &&
      isWithin(sampleRate, filter.minSampleRate, filter.maxSampleRate) &&
      isWithin(channels, filter.minChannels, filter.maxChannels),
  );
}

function isWithin(value: number | undefined, least: number | undefined, most: number | undefined, leeway = 0): boolean {
  if (value === undefined) return least === undefined && most === undefined;
  return value >= (least ?? 0) * (1 - leeway) && value <= (most ?? value) * (1 + leeway);
}
