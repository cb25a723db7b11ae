import type { SessionDescription } from 'sdp-transform';
import type { HandshakeOptions } from '../dtls/handshake.ts';
import { type DtlsIdentity, FINGERPRINT_ALGORITHMS, type Fingerprint } from '../dtls/identity.ts';
import type { DtlsRole } from '../dtls/key-schedule.ts';
import type { FecFormat } from '../rtp/payload-types.ts';
import { SRTP_PROFILES, type SrtpProfile } from '../srtp/keys.ts';
import { type DataSection, readDataSection } from './data-section.ts';
import { type Encoding, readEncodings } from './encodings.ts';
import { readFec } from './fec.ts';
import { type Media, type OfferedFormat, readFormats } from './formats.ts';
import { type FragmentCredentials, readIceCredentials } from './ice-credentials.ts';
import { badSdp, parseLines } from './lines.ts';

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

  readonly formats: readonly OfferedFormat[];
  readonly fec: FecFormat | undefined;
  /** Ids by URI. */
  readonly extensions: ReadonlyMap<string, number>;
  /** What it sends, if it does. */
  readonly encodings: readonly Encoding[];
  /** Of a section for data channels that is not disabled. */
  readonly data?: DataSection;
}

export interface Offer {
  readonly ice: readonly FragmentCredentials[];
  readonly fingerprints: readonly Fingerprint[];
  /** The role left for the relay. */
  readonly localRole: DtlsRole;
  /** The mids that may share one transport. */
  readonly bundle: ReadonlySet<string>;
  readonly sections: readonly OfferedSection[];
}

/** Throws a `Refusal` that says what is wrong. An answer has the same form, and is only called by another `noun`. */
export function parseOffer(text: string, noun = 'offer'): Offer {
  if (!/^\s*v=0\s/.test(text)) throw badSdp('The body is not SDP: it must begin with "v=0".');
  const description = parseLines(text);
  const { media } = description;
  if (media.length === 0) throw badSdp(`The ${noun} has no m= section. Add an audio or video track before making it.`);

  const ice = readIceCredentials(description).filter(({ ufrag, password }) => ufrag && password);
  if (ice.length === 0) throw badSdp(`The ${noun} lacks a=ice-ufrag or a=ice-pwd.`);
  const sections = media.map(readSection);
  if (new Set(sections.map(({ mid }) => mid)).size < sections.length)
    throw badSdp('Two m= sections have the same a=mid.');

  const setup = [...media, description].find((scope) => scope.setup)?.setup ?? 'active';
  if (!['actpass', 'active', 'passive'].includes(setup)) throw badSdp('a=setup must be actpass, active or passive.');
  const bundle = description.groups?.find(({ type }) => type === 'BUNDLE')?.mids ?? '';
  return {
    ice,
    fingerprints: readFingerprints(description, noun),
    localRole: setup === 'passive' ? 'client' : 'server',
    bundle: new Set(String(bundle).split(/\s+/)),
    sections,
  };
}

export function handshakeWith({ localRole, fingerprints }: Offer, identity: DtlsIdentity): HandshakeOptions {
  return { role: localRole, identity, fingerprints, srtpProfiles: Object.keys(SRTP_PROFILES) as SrtpProfile[] };
}

function readFingerprints(description: SessionDescription, noun: string): Fingerprint[] {
  const fingerprints = [...description.media, description].flatMap(({ fingerprint }) => {
    const algorithm = FINGERPRINT_ALGORITHMS.find((name) => name === String(fingerprint?.type).toLowerCase());
    if (!algorithm) return [];
    const digest = Buffer.from(String(fingerprint?.hash).replaceAll(':', ''), 'hex');
    if (8 * digest.length !== Number(algorithm.slice(4))) throw badSdp(`a=fingerprint is not a ${algorithm} digest.`);
    return [{ algorithm, digest }];
  });
  if (fingerprints.length > 0) return fingerprints;
  throw badSdp(`The ${noun} needs an a=fingerprint made with one of ${FINGERPRINT_ALGORITHMS.join(', ')}.`);
}

function readSection(media: Media, position: number): OfferedSection {
  const mid = String(media.mid ?? position);
  if (!/^[!-~]{1,32}$/.test(mid)) throw badSdp('a=mid must be 1 to 32 printable ASCII characters.');

  const disabled = Number(media.port) === 0 && !('bundleOnly' in media);
  const direction = disabled ? 'inactive' : (media.direction ?? 'sendrecv');
  const extensions = (media.ext ?? []).filter((ext) => ext.value >= 1 && ext.value <= 255 && !ext['encrypt-uri']);
  return {
    kind: String(media.type),
    mid,
    protocol: String(media.protocol),
    firstFormat: String(media.payloads).split(' ', 1).join(),
    sends: direction.includes('send'),
    receives: direction.includes('recv'),
    disabled,
    formats: readFormats(media),
    fec: readFec(media),
    extensions: new Map(extensions.map(({ uri, value }) => [uri, Number(value)])),
    encodings: readEncodings(media),
    data: disabled ? undefined : readDataSection(media),
  };
}
