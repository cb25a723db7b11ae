import { CODECS } from '../../codecs/catalog.ts';
import { Attributes } from '../../interceptors/attributes.ts';
import type { StreamInfo } from '../../interceptors/interceptor.ts';
import type { OfferedFormat } from '../../protocols/sdp/formats.ts';
import type { AgreedSection } from '../../protocols/sdp/negotiation.ts';

export function describeStream(
  { offered, extensions }: AgreedSection,
  format: OfferedFormat,
  ssrc: number,
): StreamInfo {
  const { kind, clockRate } = CODECS[format.codec];
  return { ...format, mid: offered.mid, kind, clockRate, ssrc, extensions, attributes: new Attributes() };
}
