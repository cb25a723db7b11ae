import type { Fingerprint } from '../dtls/identity.ts';
import type { IceCredentials } from '../ice/lite-agent.ts';
import { candidateLines, type LocalCandidates } from './candidates.ts';
import { dataMediaLine, dataSectionIn, dataSectionLines } from './data-section.ts';
import { simulcastLines } from './encodings.ts';
import type { OfferedFormat } from './formats.ts';
import {
  credentialLines,
  fingerprintLine,
  joinLines,
  mediaLine,
  payloadLines,
  type Sending,
  sessionLines,
} from './media-lines.ts';
import type { AgreedSection } from './negotiation.ts';
import type { Offer, OfferedSection } from './offer.ts';

export interface LocalIce extends LocalCandidates {
  readonly credentials: IceCredentials;
}

export interface AnsweredSection extends AgreedSection {
  /** Absent if the answerer receives. */
  readonly sending?: Sending;
}

export function writeAnswer(
  offer: Offer,
  answered: readonly AnsweredSection[],
  ice: LocalIce,
  fingerprint: Fingerprint,
): string {
  const transport = [
    'c=IN IP4 0.0.0.0',
    ...credentialLines(ice.credentials),
    fingerprintLine(fingerprint),
    `a=setup:${offer.localRole === 'client' ? 'active' : 'passive'}`,
    'a=rtcp-mux',
    'a=rtcp-rsize',
  ];
  const kept = keptSections(offer, answered);
  const sections = offer.sections.flatMap((offered) => {
    const { kind, protocol, mid, firstFormat } = offered;
    if (!kept.includes(offered)) return [`m=${kind} 0 ${protocol} ${firstFormat}`, 'c=IN IP4 0.0.0.0', `a=mid:${mid}`];
    if (offered.data)
      return [
        ...dataSectionLines([...transport, `a=mid:${mid}`], offered.data),
        ...(offered === kept[0] ? candidateLines(ice) : []),
      ];
    const section = answered.find((candidate) => candidate.offered === offered);
    const formats = section?.formats ?? offered.formats.slice(0, 1).map(withoutExtras);
    return [
      mediaLine(offered, formats),
      ...transport,
      `a=mid:${mid}`,
      `a=${section ? (section.sending ? 'sendonly' : 'recvonly') : 'inactive'}`,
      ...payloadLines(kind, section ?? { formats, extensions: new Map() }),
      ...(section && !section.sending ? simulcastLines(offered.encodings) : []),
      ...(section || offered === kept[0] ? candidateLines(ice) : []),
    ];
  });
  return joinLines([...sessionLines(), 'a=ice-lite', ...groupLines(offer, kept), ...sections]);
}

/** The reply to an ICE restart (RFC 9725 §4.3.3). */
export function writeRestartFragment(offer: Offer, answered: readonly AnsweredSection[], ice: LocalIce): string {
  const kept = keptSections(offer, answered);
  const tagged = kept
    .slice(0, 1)
    .flatMap((first) => [
      first.data ? dataMediaLine(first.data) : mediaLine(first, first.formats.slice(0, 1)),
      `a=mid:${first.mid}`,
    ]);
  return joinLines([
    'a=ice-lite',
    ...groupLines(offer, kept),
    ...tagged,
    ...credentialLines(ice.credentials),
    ...candidateLines(ice),
  ]);
}

/** An unused section stays, inactive, where it can: a browser's whole bundle hangs on its first section. */
function keptSections(offer: Offer, answered: readonly AnsweredSection[]): OfferedSection[] {
  const { sections, bundle } = offer;
  const bundled = answered.every(({ offered }) => bundle.has(offered.mid));
  return sections.filter(
    (section) =>
      answered.some(({ offered }) => offered === section) ||
      (bundled && section === dataSectionIn(offer)) ||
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
