import type { SessionDescription } from 'sdp-transform';
import { CODEC_NAMES, CODECS, type MediaFormat } from '../../codecs/catalog.ts';
import { FINGERPRINT_ALGORITHMS, type Fingerprint } from '../dtls/identity.ts';
import type { DtlsRole } from '../dtls/key-schedule.ts';
import { type FragmentCredentials, readIceCredentials } from './ice-credentials.ts';
import { badSdp, parseLines } from './lines.ts';

type Media = SessionDescription['media'][number];

export interface OfferedFormat extends MediaFormat {
  readonly payloadType: number;
  readonly rtxPayloadType: number | undefined;
  readonly feedback: ReadonlySet<string>;
}

export interface OfferedSection {
  readonly kind: string;
  readonly mid: string;
  readonly protocol: string;
  /** For the m= line of an answer that rejects the section. */
  readonly firstFormat: string;
  /** Neither is true of a section that the offerer has disabled. */
  readonly sends: boolean;
  readonly receives: boolean;
  readonly disabled: boolean;
  /** Those that a relay can carry, in the offerer's order of preference. */
  readonly formats: readonly OfferedFormat[];
  /** Ids by URI. */
  readonly extensions: ReadonlyMap<string, number>;
  readonly ssrc: number | undefined;
}

export interface Offer {
  readonly ice: readonly FragmentCredentials[];
  readonly fingerprints: readonly Fingerprint[];
  /** The role left for the answerer. */
  readonly localRole: DtlsRole;
  /** The mids that may share one transport. */
  readonly bundle: ReadonlySet<string>;
  readonly sections: readonly OfferedSection[];
}

/** Throws a `Refusal` that says what is wrong. */
export function parseOffer(text: string): Offer {
  if (!/^\s*v=0\s/.test(text)) throw badSdp('The body is not SDP: it must begin with "v=0".');
  const description = parseLines(text);
  const { media } = description;
  if (media.length === 0) throw badSdp('The offer has no m= section. Add an audio or video track before making it.');

  const ice = readIceCredentials(description).filter(({ ufrag, password }) => ufrag && password);
  if (ice.length === 0) throw badSdp('The offer lacks a=ice-ufrag or a=ice-pwd.');
  const sections = media.map(readSection);
  if (new Set(sections.map(({ mid }) => mid)).size < sections.length)
    throw badSdp('Two m= sections have the same a=mid.');

  const setup = [...media, description].find((scope) => scope.setup)?.setup ?? 'active';
  if (!['actpass', 'active', 'passive'].includes(setup)) throw badSdp('a=setup must be actpass, active or passive.');
  const bundle = description.groups?.find(({ type }) => type === 'BUNDLE')?.mids ?? '';
  return {
    ice,
    fingerprints: readFingerprints(description),
    localRole: setup === 'passive' ? 'client' : 'server',
    bundle: new Set(String(bundle).split(/\s+/)),
    sections,
  };
}

function readFingerprints(description: SessionDescription): Fingerprint[] {
  const fingerprints = [...description.media, description].flatMap(({ fingerprint }) => {
    const algorithm = FINGERPRINT_ALGORITHMS.find((name) => name === String(fingerprint?.type).toLowerCase());
    if (!algorithm) return [];
    const digest = Buffer.from(String(fingerprint?.hash).replaceAll(':', ''), 'hex');
    if (8 * digest.length !== Number(algorithm.slice(4))) throw badSdp(`a=fingerprint is not a ${algorithm} digest.`);
    return [{ algorithm, digest }];
  });
  if (fingerprints.length > 0) return fingerprints;
  throw badSdp(`The offer needs an a=fingerprint made with one of ${FINGERPRINT_ALGORITHMS.join(', ')}.`);
}

function readSection(media: Media, position: number): OfferedSection {
  const mid = String(media.mid ?? position);
  if (!/^[!-~]{1,32}$/.test(mid)) throw badSdp('a=mid must be 1 to 32 printable ASCII characters.');
  const payloads = String(media.payloads).split(/\s+/);
  const disabled = Number(media.port) === 0 && !('bundleOnly' in media);
  const direction = disabled ? 'inactive' : (media.direction ?? 'sendrecv');
  const extensions = (media.ext ?? []).filter((ext) => ext.value >= 1 && ext.value <= 255 && !ext['encrypt-uri']);
  return {
    kind: String(media.type),
    mid,
    protocol: String(media.protocol),
    firstFormat: payloads[0] ?? '0',
    sends: direction.includes('send'),
    receives: direction.includes('recv'),
    disabled,
    formats: [...new Set(payloads.map(Number))].filter(isPayloadType).flatMap((type) => readFormat(media, type) ?? []),
    extensions: new Map(extensions.map(({ uri, value }) => [uri, Number(value)])),
    ssrc: readSsrc(media),
  };
}

/** Those from 64 to 95 would be taken for RTCP (RFC 5761 §4). */
function isPayloadType(value: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= 127 && (value < 64 || value > 95);
}

function readFormat(media: Media, payloadType: number): OfferedFormat | undefined {
  const map = media.rtp.find(({ payload }) => payload === payloadType);
  const codec = CODEC_NAMES.find((name) =>
    map
      ? name.toLowerCase() === String(map.codec).toLowerCase() && CODECS[name].clockRate === map.rate
      : CODECS[name].staticPayloadType === payloadType,
  );
  if (!codec || CODECS[codec].kind !== media.type) return undefined;
  const rtx = media.rtp
    .filter(({ codec: name, payload }) => String(name).toLowerCase() === 'rtx' && isPayloadType(payload))
    .find(({ payload }) => payload !== payloadType && readParameters(media, payload).get('apt') === `${payloadType}`);
  const feedback = (media.rtcpFb ?? [])
    .filter(({ payload }) => payload === payloadType || String(payload) === '*')
    .map(({ type, subtype }) => (subtype ? `${type} ${subtype}` : type));
  const parameters = readParameters(media, payloadType);
  return { codec, parameters, payloadType, rtxPayloadType: rtx?.payload, feedback: new Set(feedback) };
}

function readParameters(media: Media, payloadType: number): Map<string, string> {
  const config = String(media.fmtp.find(({ payload }) => payload === payloadType)?.config ?? '');
  const pairs = config.split(';').map((pair) => pair.split('=').map((part) => part.trim()));
  return new Map(pairs.flatMap(([name, ...value]) => (name ? [[name.toLowerCase(), value.join('=')]] : [])));
}

/** The media SSRC, which a group lists before the one that repairs it. */
function readSsrc(media: Media): number | undefined {
  const ssrc = Number(media.ssrcGroups?.[0]?.ssrcs.toString().split(' ')[0] ?? media.ssrcs?.[0]?.id);
  return Number.isInteger(ssrc) && ssrc > 0 && ssrc < 2 ** 32 ? ssrc : undefined;
}
