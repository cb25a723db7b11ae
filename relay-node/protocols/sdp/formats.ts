// The payload formats of one section. Each line is read once, so the work grows only with the offer's size.
import type { SessionDescription } from 'sdp-transform';
import { CODEC_NAMES, CODECS, type MediaFormat } from '../../codecs/catalog.ts';
import type { FecFormat } from '../rtp/payload-types.ts';

export type Media = SessionDescription['media'][number];

export interface OfferedFormat extends MediaFormat {
  readonly payloadType: number;
  readonly rtxPayloadType: number | undefined;
  /** Only once it is agreed. */
  readonly fec?: FecFormat;
  readonly feedback: ReadonlySet<string>;
}

/** The kinds of `a=rtcp-fb` that a relay acts on. */
export const FEEDBACK: readonly string[] = ['nack', 'nack pli', 'ccm fir', 'transport-cc', 'goog-remb'];
/** For each format. Later ones are ignored. */
const MAX_PARAMETERS = 32;

/** Those that a relay can carry, in the offerer's order of preference. */
export function readFormats(media: Media): OfferedFormat[] {
  const maps = new Map(
    media.rtp.map((map) => [map.payload, { name: String(map.codec).toLowerCase(), rate: map.rate }]),
  );
  const parameters = new Map(media.fmtp.map(({ payload, config }) => [payload, readParameters(String(config))]));
  const feedback = new Set(
    media.rtcpFb?.map(({ payload, type, subtype }) => [payload, type, subtype ?? []].flat().join(' ')),
  );
  const repairs = [...maps].filter(([payloadType, { name }]) => name === 'rtx' && isPayloadType(payloadType));
  const rtxFor = new Map(repairs.map(([payloadType]) => [parameters.get(payloadType)?.get('apt'), payloadType]));

  const payloadTypes = new Set(String(media.payloads).split(/\s+/).map(Number).filter(isPayloadType));
  return [...payloadTypes].flatMap((payloadType) => {
    const map = maps.get(payloadType);
    const codec = CODEC_NAMES.find((name) =>
      map
        ? name.toLowerCase() === map.name && CODECS[name].clockRate === map.rate
        : CODECS[name].staticPayloadType === payloadType,
    );
    if (!codec || CODECS[codec].kind !== media.type) return [];
    return {
      codec,
      parameters: parameters.get(payloadType) ?? new Map(),
      payloadType,
      rtxPayloadType: rtxFor.get(`${payloadType}`),
      feedback: new Set(FEEDBACK.filter((name) => feedback.has(`${payloadType} ${name}`) || feedback.has(`* ${name}`))),
    };
  });
}

/** Those from 64 to 95 would be taken for RTCP (RFC 5761 §4). */
export function isPayloadType(value: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= 127 && (value < 64 || value > 95);
}

/** Those of an `a=fmtp` line, with their names in lower case. */
export function readParameters(config: string): Map<string, string> {
  const pairs = config.split(';', MAX_PARAMETERS).map((pair) => pair.split('=').map((part) => part.trim()));
  return new Map(pairs.flatMap(([name, ...value]) => (name ? [[name.toLowerCase(), value.join('=')]] : [])));
}
