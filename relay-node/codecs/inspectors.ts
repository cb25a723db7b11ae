import { unlessMalformed } from '../protocols/malformed.ts';
import { createAv1Inspector } from './av1.ts';
import type { Codec, MediaFormat } from './catalog.ts';
import { H264 } from './h264.ts';
import { H265 } from './h265.ts';
import { type Inspector, ORDINARY } from './inspection.ts';
import { createNalInspector } from './nal-inspector.ts';
import { inspectVp8 } from './vp8.ts';
import { inspectVp9 } from './vp9.ts';

const INSPECTORS: Partial<Record<Codec, (format: MediaFormat) => Inspector>> = {
  H264: (format) => createNalInspector(H264, format),
  H265: (format) => createNalInspector(H265, format),
  VP8: () => inspectVp8,
  VP9: () => inspectVp9,
  AV1: createAv1Inspector,
};

/** An inspector that never throws: a payload it cannot read, such as one encrypted end to end, is ordinary. */
export function createInspector(format: MediaFormat): Inspector {
  const inspect = INSPECTORS[format.codec]?.(format);
  if (!inspect) return () => ORDINARY;
  return (payload, timestamp, afterGap) =>
    (payload.length > 0 && unlessMalformed(() => inspect(payload, timestamp, afterGap))) || ORDINARY;
}
