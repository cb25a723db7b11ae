// RED and ULPFEC in a video section. They are listed like codecs, and serve every codec of the section.
import type { Codec } from '../../codecs/catalog.ts';
import type { FecFormat } from '../rtp/payload-types.ts';
import { isPayloadType, type Media, type OfferedFormat, readParameters } from './formats.ts';
import type { AgreedSection } from './negotiation.ts';

const CLOCK_RATE = 90_000;
const PROTECTED_CODECS: readonly Codec[] = ['VP8', 'H264'];

/** Nothing unless the section lists both, since neither is of use alone. */
export function readFec(media: Media): FecFormat | undefined {
  const listed = new Set(String(media.payloads).split(/\s+/).map(Number).filter(isPayloadType));
  const maps = new Map(media.rtp.map((map) => [map.payload, `${map.codec}/${map.rate}`.toLowerCase()]));
  const named = (name: string): number[] => [...listed].filter((type) => maps.get(type) === `${name}/${CLOCK_RATE}`);
  const [[redPayloadType], [ulpfecPayloadType]] = [named('red'), named('ulpfec')];
  if (redPayloadType === undefined || ulpfecPayloadType === undefined) return undefined;
  const configs = new Map(media.fmtp.map(({ payload, config }) => [payload, String(config)]));
  const carriesRed = (type: number): boolean =>
    readParameters(configs.get(type) ?? '').get('apt') === `${redPayloadType}`;
  return { redPayloadType, ulpfecPayloadType, rtxPayloadType: named('rtx').find(carriesRed) };
}

/** Agrees to FEC for each format that can have it, if the peer has offered it. */
export function withFec(section: AgreedSection): AgreedSection {
  const { fec } = section.offered;
  const protect = (format: OfferedFormat): OfferedFormat => {
    // libwebrtc never resends a packet whose type lacks RTX when others have it, and NACK repairs more than FEC does.
    const costsNack = format.rtxPayloadType !== undefined && fec?.rtxPayloadType === undefined;
    return fec && PROTECTED_CODECS.includes(format.codec) && !costsNack ? { ...format, fec } : format;
  };
  const [first, ...others] = section.formats;
  return { ...section, formats: [protect(first), ...others.map(protect)] };
}

/** For the m= line. */
export function fecPayloadTypes(formats: readonly OfferedFormat[]): number[] {
  const fec = fecOf(formats);
  return fec ? [fec.redPayloadType, fec.rtxPayloadType ?? [], fec.ulpfecPayloadType].flat() : [];
}

export function fecLines(formats: readonly OfferedFormat[]): string[] {
  const fec = fecOf(formats);
  if (!fec) return [];
  const { redPayloadType: red, rtxPayloadType: rtx, ulpfecPayloadType: ulpfec } = fec;
  return [
    `a=rtpmap:${red} red/${CLOCK_RATE}`,
    ...(rtx === undefined ? [] : [`a=rtpmap:${rtx} rtx/${CLOCK_RATE}`, `a=fmtp:${rtx} apt=${red}`]),
    `a=rtpmap:${ulpfec} ulpfec/${CLOCK_RATE}`,
  ];
}

function fecOf(formats: readonly OfferedFormat[]): FecFormat | undefined {
  return formats.find(({ fec }) => fec)?.fec;
}
