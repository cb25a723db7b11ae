import { type Pieces, uints } from '../bytes.ts';
import { configOf, type TrackDescription } from '../track.ts';
import { box, zeros } from './box.ts';

/** The type of each codec's sample entry, and of its configuration box. G.711's are QuickTime's; ISO has none. */
const ENTRIES: Readonly<Record<string, readonly [entry: string, config?: string]>> = {
  H264: ['avc1', 'avcC'],
  H265: ['hvc1', 'hvcC'],
  VP8: ['vp08', 'vpcC'],
  VP9: ['vp09', 'vpcC'],
  AV1: ['av01', 'av1C'],
  opus: ['Opus', 'dOps'],
  PCMU: ['ulaw'],
  PCMA: ['alaw'],
};

export const MP4_CODECS: readonly string[] = Object.keys(ENTRIES);

/** Stereo at 48 kHz, as RTP always signals it. Nothing is skipped, since a file may start anywhere in the stream. */
const OPUS_CONFIG = Uint8Array.of(0, 2, 0, 0, 0, 0, 0xbb, 0x80, 0, 0, 0);
const DOTS_PER_INCH = 72 << 16;

export function sampleEntry(track: TrackDescription): Pieces {
  const { kind, codec, timescale, width = 0, height = 0 } = track;
  const [type = 'none', configType] = ENTRIES[codec] ?? [];
  const config = configType ? box(configType, codec === 'opus' ? OPUS_CONFIG : configOf(track)) : [];
  const fields =
    kind === 'video'
      ? [
          zeros(16),
          uints(2, width, height),
          uints(4, DOTS_PER_INCH, DOTS_PER_INCH, 0),
          uints(2, 1),
          zeros(32),
          uints(2, 24, 0xffff),
        ]
      : [zeros(8), uints(2, codec === 'opus' ? 2 : 1, 16, 0, 0, timescale, 0)];
  return box(type, zeros(6), uints(2, 1), fields, config);
}
