// The configuration record that VP8 and VP9 share in MP4 (VP Codec ISO Media File Format Binding).
import type { VideoSetup } from './depacketizer.ts';
import type { Picture } from './inspection.ts';

export interface VpxColour {
  readonly profile: number;
  readonly bitDepth: number;
  /** 1 for 4:2:0, 2 for 4:2:2 and 3 for 4:4:4. */
  readonly subsampling: number;
  readonly fullRange: boolean;
}

export const PLAIN_COLOUR: VpxColour = { profile: 0, bitDepth: 8, subsampling: 1, fullRange: false };

const UNSPECIFIED = 2;
/** The bitstream names no level, and browsers want one. These are the most luma samples in a picture of each. */
const LEVELS = [
  [21, 245_760],
  [31, 983_040],
  [41, 2_228_224],
  [51, 8_912_896],
] as const;
const HIGHEST_LEVEL = 61;

export function setUpVpx({ width, height }: Picture, colour: VpxColour): VideoSetup {
  const level = LEVELS.find(([, samples]) => width * height <= samples)?.[0] ?? HIGHEST_LEVEL;
  const sampling = (colour.bitDepth << 4) | (colour.subsampling << 1) | Number(colour.fullRange);
  const config = Buffer.of(1, 0, 0, 0, colour.profile, level, sampling, UNSPECIFIED, UNSPECIFIED, UNSPECIFIED, 0, 0);
  return { width, height, config, reorderDepth: 0 };
}
