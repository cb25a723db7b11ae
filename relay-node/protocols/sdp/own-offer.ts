// The relay's own offers, and what it makes of the answer when it is a WHIP or WHEP client.
import { CODECS, type Codec, type MediaFormat, type MediaKind } from '../../codecs/catalog.ts';
import type { Fingerprint } from '../dtls/identity.ts';
import type { IceCredentials } from '../ice/lite-agent.ts';
import { EXTENSION, FORWARDED_EXTENSIONS } from '../rtp/extensions.ts';
import type { OfferedFormat } from './formats.ts';
import { badSdp } from './lines.ts';
import {
  credentialLines,
  fingerprintLine,
  joinLines,
  mediaLine,
  payloadLines,
  type Sending,
  sessionLines,
} from './media-lines.ts';
import { type Offer, parseOffer } from './offer.ts';

export interface ProposedSection {
  readonly kind: MediaKind;
  /** Best first. */
  readonly codecs: readonly Codec[];
  /** Absent if the relay receives. */
  readonly sending?: Sending;
}

export interface Candidate {
  /** An IP address, or a name. */
  readonly host: string;
  readonly port: number;
}

/** An answer has all that an offer has, and candidates that matter. */
export interface Answer extends Offer {
  readonly credentials: IceCredentials;
  /** Those for UDP, best first. */
  readonly candidates: readonly Candidate[];
}

/** What an offer has besides its codecs. */
export interface Terms {
  /** By URI. */
  readonly extensions: readonly string[];
  readonly feedback: readonly string[];
  /** Of H.264. */
  readonly hasEveryProfile: boolean;
  /** The lines of a lite agent. */
  readonly candidates?: readonly string[];
}

const FIRST_DYNAMIC_PAYLOAD_TYPE = 96;
/** Clear of those for video, since the sections share one transport. */
const OPUS_PAYLOAD_TYPE = 120;
/** Every server takes the first, which OBS claims for whatever it sends. Some will play a stream only under its own. */
const H264_PROFILES = ['42e01f', '42001f', '4d001f', '64001f'];
/** RFC 8839 §5.4. */
const ICE_TEXT = /^[!-9;-~]{1,256}$/;

export function writeOffer(
  proposed: readonly ProposedSection[],
  credentials: IceCredentials,
  fingerprint: Fingerprint,
  terms = termsOfClient(proposed),
): string {
  const sections = proposed.flatMap(({ kind, codecs, sending }, mid) => {
    const formats = formatsOf(kind, codecs, terms);
    const extensions = new Map(terms.extensions.map((uri, place) => [uri, place + 1]));
    extensions.delete(kind === 'video' ? EXTENSION.audioLevel : EXTENSION.playoutDelay);
    return [
      mediaLine({ kind, protocol: 'UDP/TLS/RTP/SAVPF' }, formats),
      'c=IN IP4 0.0.0.0',
      ...credentialLines(credentials),
      fingerprintLine(fingerprint),
      ...['a=setup:actpass', 'a=rtcp-mux', 'a=rtcp-rsize', `a=mid:${mid}`, sending ? 'a=sendonly' : 'a=recvonly'],
      ...payloadLines(kind, { formats, extensions, sending }),
      ...(terms.candidates ?? []),
    ];
  });
  const lite = terms.candidates ? ['a=ice-lite'] : [];
  return joinLines([...sessionLines(), ...lite, `a=group:BUNDLE ${[...proposed.keys()].join(' ')}`, ...sections]);
}

/** Throws a `Refusal` that says what is wrong. */
export function parseAnswer(text: string): Answer {
  const answer = parseOffer(text, 'answer');
  const [{ ufrag = '', password = '' } = {}] = answer.ice;
  if (!ICE_TEXT.test(ufrag)) throw badSdp('The a=ice-ufrag of the answer is not one that ICE allows.');
  const lines = text.matchAll(/^a=candidate:\S+ 1 udp (\d{1,10}) ([\w.:-]{1,253}) (\d{1,5}) typ /gim);
  const candidates = Array.from(lines, ([, priority, host = '', port]) => ({ priority, host, port: Number(port) }))
    // Names in .local are for multicast DNS. Such a peer is found when its own check arrives.
    .filter(({ host, port }) => port > 0 && port < 2 ** 16 && !/\.local$|^(0\.0\.0\.0|::)$/i.test(host))
    .sort((a, b) => Number(b.priority) - Number(a.priority));
  if (candidates.length === 0) throw badSdp('The answer has no candidate for UDP. ICE over TCP is not supported.');
  // Each section of a bundle may repeat them.
  const distinct = new Map(candidates.map(({ host, port }) => [`${host} ${port}`, { host, port }]));
  return { ...answer, credentials: { ufrag, password }, candidates: [...distinct.values()] };
}

/** It has no candidates: the server learns the relay's address from its checks, which works behind a NAT too. */
function termsOfClient(proposed: readonly ProposedSection[]): Terms {
  const receives = proposed.every(({ sending }) => !sending);
  return {
    extensions: [EXTENSION.mid, ...FORWARDED_EXTENSIONS, ...(receives ? [EXTENSION.transportCc] : [])],
    feedback: ['nack', 'nack pli', 'ccm fir', ...(receives ? ['transport-cc'] : [])],
    hasEveryProfile: receives,
  };
}

function formatsOf(kind: MediaKind, codecs: readonly Codec[], terms: Terms): OfferedFormat[] {
  const feedback = new Set(terms.feedback.filter((name) => kind === 'video' || name === 'transport-cc'));
  const variants = codecs.flatMap((codec): MediaFormat | MediaFormat[] =>
    codec === 'H264'
      ? H264_PROFILES.slice(0, terms.hasEveryProfile ? undefined : 1).map((profile) => ({
          codec,
          parameters: h264(profile),
        }))
      : { codec, parameters: new Map<string, string>() },
  );
  return variants.map((variant, place) => {
    const dynamic = kind === 'video' ? FIRST_DYNAMIC_PAYLOAD_TYPE + 2 * place : OPUS_PAYLOAD_TYPE;
    const payloadType = CODECS[variant.codec].staticPayloadType ?? dynamic;
    return { ...variant, payloadType, rtxPayloadType: kind === 'video' ? payloadType + 1 : undefined, feedback };
  });
}

function h264(profile: string): Map<string, string> {
  return new Map([
    ['level-asymmetry-allowed', '1'],
    ['packetization-mode', '1'],
    ['profile-level-id', profile],
  ]);
}
