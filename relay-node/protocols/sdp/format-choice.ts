import { CODECS, type MediaFormat } from '../../codecs/catalog.ts';
import type { OfferedFormat } from './formats.ts';

/** H.264's profile_idc values, each able to decode the streams that encoders make for those before it. */
const H264_PROFILES = ['42', '4d', '64', '6e', '7a', 'f4'];

/** The entry for `wanted`'s codec that suits it best. An imperfect one beats none, since decoders read the bitstream. */
export function closestFormat(offered: readonly OfferedFormat[], wanted: MediaFormat): OfferedFormat | undefined {
  const candidates = offered.filter(({ codec }) => codec === wanted.codec);
  return candidates.toSorted((a, b) => distance(a, wanted) - distance(b, wanted))[0];
}

function distance(format: MediaFormat, wanted: MediaFormat): number {
  if (format.codec !== 'H264') return profileOf(format) === profileOf(wanted) ? 0 : 1;
  const rank = (of: MediaFormat): number => H264_PROFILES.indexOf(profileOf(of).slice(0, 2));
  const headroom = rank(format) - rank(wanted);
  const profileDistance = headroom >= 0 ? headroom : 10 - headroom;
  const sameConstraints = profileOf(format).slice(0, 4) === profileOf(wanted).slice(0, 4);
  // Mode 0 has no fragmentation, and every encoder fragments.
  return (
    (format.parameters.get('packetization-mode') === '1' ? 0 : 100) + profileDistance + (sameConstraints ? 0 : 0.5)
  );
}

function profileOf({ codec, parameters }: MediaFormat): string {
  const unstated = codec === 'H264' ? '42e01f' : codec === 'H265' ? '1' : '0';
  return (parameters.get(CODECS[codec].profileParameter ?? '') ?? unstated).toLowerCase();
}
