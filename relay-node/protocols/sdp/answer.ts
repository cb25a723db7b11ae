import { randomInt } from 'node:crypto';
import { CODECS } from '../../codecs/catalog.ts';
import type { Fingerprint } from '../dtls/identity.ts';
import type { IceCredentials } from '../ice/lite-agent.ts';
import type { OfferedFormat } from './formats.ts';
import type { AgreedSection } from './negotiation.ts';
import type { Offer, OfferedSection } from './offer.ts';

export interface LocalIce {
  readonly credentials: IceCredentials;
  /** Best first. */
  readonly addresses: readonly string[];
  readonly port: number;
}

/** How the answerer's own media is labelled. */
export interface Sending {
  readonly ssrc: number;
  readonly rtxSsrc: number;
  readonly cname: string;
}

export interface AnsweredSection extends AgreedSection {
  /** Absent if the answerer receives. */
  readonly sending?: Sending;
}

/** The parameters that an answer must repeat for the offerer to recognise its format. No other text is echoed. */
const ECHOED_PARAMETERS = [
  'level-asymmetry-allowed',
  'packetization-mode',
  'profile-level-id',
  'profile-id',
  'tier-flag',
  'level-id',
  'tx-mode',
  'profile',
  'level-idx',
  'tier',
];
const OPUS_PARAMETERS = 'minptime=10;useinbandfec=1;stereo=1;sprop-stereo=1';

export function writeAnswer(
  offer: Offer,
  answered: readonly AnsweredSection[],
  ice: LocalIce,
  fingerprint: Fingerprint,
): string {
  const transport = [
    'c=IN IP4 0.0.0.0',
    ...credentialLines(ice),
    fingerprintLine(fingerprint),
    `a=setup:${offer.localRole === 'client' ? 'active' : 'passive'}`,
    'a=rtcp-mux',
    'a=rtcp-rsize',
  ];
  const kept = keptSections(offer, answered);
  const sections = offer.sections.flatMap((offered) => {
    const { kind, protocol, mid, firstFormat } = offered;
    if (!kept.includes(offered)) return [`m=${kind} 0 ${protocol} ${firstFormat}`, 'c=IN IP4 0.0.0.0', `a=mid:${mid}`];
    const section = answered.find((candidate) => candidate.offered === offered);
    const formats = section?.formats ?? offered.formats.slice(0, 1).map(withoutExtras);
    return [
      mediaLine(offered, formats),
      ...transport,
      `a=mid:${mid}`,
      `a=${section ? (section.sending ? 'sendonly' : 'recvonly') : 'inactive'}`,
      ...[...(section?.extensions ?? [])].map(([uri, id]) => `a=extmap:${id} ${uri}`),
      ...formats.flatMap(formatLines),
      ...(section?.sending ? sourceLines(section, section.sending) : []),
      ...(section || offered === kept[0] ? candidateLines(ice) : []),
    ];
  });
  const origin = `o=- ${randomInt(2 ** 47)} 1 IN IP4 0.0.0.0`;
  return join(['v=0', origin, 's=Millrace', 't=0 0', 'a=ice-lite', ...groupLines(offer, kept), ...sections]);
}

export function fingerprintLine({ algorithm, digest }: Fingerprint): string {
  const pairs = digest
    .toString('hex')
    .toUpperCase()
    .replace(/..(?!$)/g, '$&:');
  return `a=fingerprint:${algorithm} ${pairs}`;
}

/** The reply to an ICE restart (RFC 9725 §4.3.3). */
export function writeRestartFragment(offer: Offer, answered: readonly AnsweredSection[], ice: LocalIce): string {
  const kept = keptSections(offer, answered);
  const tagged = kept
    .slice(0, 1)
    .flatMap((first) => [mediaLine(first, first.formats.slice(0, 1)), `a=mid:${first.mid}`]);
  return join(['a=ice-lite', ...groupLines(offer, kept), ...tagged, ...credentialLines(ice), ...candidateLines(ice)]);
}

/** An unused section stays, inactive, where it can: a browser's whole bundle hangs on its first section. */
function keptSections({ sections, bundle }: Offer, answered: readonly AnsweredSection[]): OfferedSection[] {
  const bundled = answered.every(({ offered }) => bundle.has(offered.mid));
  return sections.filter(
    (section) =>
      answered.some(({ offered }) => offered === section) ||
      (bundled && bundle.has(section.mid) && !section.disabled && section.formats.length > 0),
  );
}

function groupLines({ bundle }: Offer, kept: readonly OfferedSection[]): string[] {
  const mids = kept.map(({ mid }) => mid).filter((mid) => bundle.has(mid));
  return mids.length > 0 ? [`a=group:BUNDLE ${mids.join(' ')}`] : [];
}

function withoutExtras(format: OfferedFormat): OfferedFormat {
  return { ...format, rtxPayloadType: undefined, feedback: new Set() };
}

function mediaLine({ kind, protocol }: OfferedSection, formats: readonly OfferedFormat[]): string {
  const payloadTypes = formats.flatMap(({ payloadType, rtxPayloadType }) => [payloadType, rtxPayloadType ?? []].flat());
  return `m=${kind} 9 ${protocol} ${payloadTypes.join(' ')}`;
}

function formatLines({ codec, parameters, payloadType, rtxPayloadType, feedback }: OfferedFormat): string[] {
  const { clockRate } = CODECS[codec];
  const echoed = [...parameters].filter(([name, value]) => ECHOED_PARAMETERS.includes(name) && /^\w{1,8}$/.test(value));
  const fmtp = codec === 'opus' ? OPUS_PARAMETERS : echoed.map((pair) => pair.join('=')).join(';');
  const rtx = [`a=rtpmap:${rtxPayloadType} rtx/${clockRate}`, `a=fmtp:${rtxPayloadType} apt=${payloadType}`];
  return [
    `a=rtpmap:${payloadType} ${codec}/${clockRate}${codec === 'opus' ? '/2' : ''}`,
    ...[...feedback].map((name) => `a=rtcp-fb:${payloadType} ${name}`),
    ...(fmtp ? [`a=fmtp:${payloadType} ${fmtp}`] : []),
    ...(rtxPayloadType === undefined ? [] : rtx),
  ];
}

/** Tracks with one CNAME and one media stream id are played in sync. */
function sourceLines({ offered, formats }: AgreedSection, { ssrc, rtxSsrc, cname }: Sending): string[] {
  const msid = `${cname} ${cname}-${offered.kind}`;
  const ssrcs = formats.some(({ rtxPayloadType }) => rtxPayloadType !== undefined) ? [ssrc, rtxSsrc] : [ssrc];
  return [
    `a=msid:${msid}`,
    ...(ssrcs.length > 1 ? [`a=ssrc-group:FID ${ssrcs.join(' ')}`] : []),
    ...ssrcs.flatMap((id) => [`a=ssrc:${id} cname:${cname}`, `a=ssrc:${id} msid:${msid}`]),
  ];
}

function credentialLines({ credentials }: LocalIce): string[] {
  return [`a=ice-ufrag:${credentials.ufrag}`, `a=ice-pwd:${credentials.password}`];
}

function candidateLines({ addresses, port }: LocalIce): string[] {
  // RFC 8445 §5.1.2.1, for host candidates of component 1.
  const priority = (rank: number): number => 126 * 2 ** 24 + (65_535 - rank) * 2 ** 8 + 255;
  const lines = addresses.map(
    (address, rank) => `a=candidate:${rank + 1} 1 udp ${priority(rank)} ${address} ${port} typ host`,
  );
  return [...lines, 'a=end-of-candidates'];
}

function join(lines: readonly string[]): string {
  return `${lines.join('\r\n')}\r\n`;
}
