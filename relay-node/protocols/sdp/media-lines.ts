// The lines that the relay's offers and its answers have in common.
import { randomBytes, randomInt } from 'node:crypto';
import { CODECS } from '../../codecs/catalog.ts';
import type { Fingerprint } from '../dtls/identity.ts';
import type { IceCredentials } from '../ice/lite-agent.ts';
import { fecLines, fecPayloadTypes } from './fec.ts';
import type { OfferedFormat } from './formats.ts';
import type { OfferedSection } from './offer.ts';

/** How the relay's own media is labelled. */
export interface Sending {
  readonly ssrc: number;
  readonly rtxSsrc: number;
  readonly cname: string;
}

interface Payloads {
  readonly formats: readonly OfferedFormat[];
  /** Ids by URI. */
  readonly extensions: ReadonlyMap<string, number>;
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

export function newCname(): string {
  return randomBytes(8).toString('hex');
}

/** It follows from the CNAME, so an offer can name the SSRCs of a viewer that does not exist yet. */
export function sendingLabel(cname: string, kind: string): Sending {
  // Consecutive, because two streams with one SSRC would share a keystream.
  const ssrc = 1 + (Number.parseInt(cname.slice(0, 8), 16) >>> 1) + (kind === 'video' ? 2 : 0);
  return { ssrc, rtxSsrc: ssrc + 1, cname };
}

export function sessionLines(): string[] {
  return ['v=0', `o=- ${randomInt(2 ** 47)} 1 IN IP4 0.0.0.0`, 's=Millrace', 't=0 0'];
}

export function fingerprintLine({ algorithm, digest }: Fingerprint): string {
  const pairs = digest
    .toString('hex')
    .toUpperCase()
    .replace(/..(?!$)/g, '$&:');
  return `a=fingerprint:${algorithm} ${pairs}`;
}

export function mediaLine(
  { kind, protocol }: Pick<OfferedSection, 'kind' | 'protocol'>,
  formats: readonly OfferedFormat[],
): string {
  const payloadTypes = formats.flatMap(({ payloadType, rtxPayloadType }) => [payloadType, rtxPayloadType ?? []].flat());
  return `m=${kind} 9 ${protocol} ${[...payloadTypes, ...fecPayloadTypes(formats)].join(' ')}`;
}

/** What a section carries, and how. */
export function payloadLines(kind: string, { formats, extensions, sending }: Payloads): string[] {
  return [
    ...Array.from(extensions, ([uri, id]) => `a=extmap:${id} ${uri}`),
    ...formats.flatMap(formatLines),
    ...fecLines(formats),
    ...(sending ? sourceLines(kind, formats, sending) : []),
  ];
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
function sourceLines(kind: string, formats: readonly OfferedFormat[], { ssrc, rtxSsrc, cname }: Sending): string[] {
  const msid = `${cname} ${cname}-${kind}`;
  const ssrcs = formats.some(({ rtxPayloadType }) => rtxPayloadType !== undefined) ? [ssrc, rtxSsrc] : [ssrc];
  return [
    `a=msid:${msid}`,
    ...(ssrcs.length > 1 ? [`a=ssrc-group:FID ${ssrcs.join(' ')}`] : []),
    ...ssrcs.flatMap((id) => [`a=ssrc:${id} cname:${cname}`, `a=ssrc:${id} msid:${msid}`]),
  ];
}

export function credentialLines(credentials: IceCredentials): string[] {
  return [`a=ice-ufrag:${credentials.ufrag}`, `a=ice-pwd:${credentials.password}`];
}

export function joinLines(lines: readonly string[]): string {
  return `${lines.join('\r\n')}\r\n`;
}
