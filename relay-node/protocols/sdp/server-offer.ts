// The relay as a server that makes the offer. It proposes every codec that it carries, so that the client's answer says
// what an offer of the client's would have, and can be negotiated as one.
import { Refusal } from '../../../shared/refusal.ts';
import { CODEC_NAMES, CODECS, type Codec, type MediaKind } from '../../codecs/catalog.ts';
import type { Fingerprint } from '../dtls/identity.ts';
import type { LocalIce } from './answer.ts';
import { candidateLines } from './candidates.ts';
import { FEEDBACK } from './formats.ts';
import { badSdp } from './lines.ts';
import { sendingLabel } from './media-lines.ts';
import { PUBLISHER_EXTENSIONS } from './negotiation.ts';
import { type Offer, parseOffer } from './offer.ts';
import { type ProposedSection, writeOffer } from './own-offer.ts';

/** Video is first, since a bundle hangs on its first section, and a page may well have no microphone. */
const KINDS = ['video', 'audio'] as const;

export function proposeToPublisher(): ProposedSection[] {
  return KINDS.map((kind) => ({ kind, codecs: codecsOfKind(kind) }));
}

/**
 * Only the kinds that the stream has, since a player stays silent until every track that it was promised has begun. The
 * stream's own codecs are first, for clients that take only one.
 */
export function proposeToViewer(tracks: readonly { kind: string; codec: string }[], cname: string): ProposedSection[] {
  const present = KINDS.filter((kind) => tracks.some((track) => track.kind === kind));
  const isOwn = (codec: Codec): number => Number(tracks.some((track) => track.codec === codec));
  return (present.length > 0 ? present : KINDS).map((kind) => ({
    kind,
    codecs: codecsOfKind(kind).sort((a, b) => isOwn(b) - isOwn(a)),
    sending: sendingLabel(cname, kind),
  }));
}

export function writeServerOffer(
  proposed: readonly ProposedSection[],
  ice: LocalIce,
  fingerprint: Fingerprint,
): string {
  return writeOffer(proposed, ice.credentials, fingerprint, {
    // A viewer may be asked for any of them too.
    extensions: PUBLISHER_EXTENSIONS,
    feedback: FEEDBACK,
    hasEveryProfile: true,
    candidates: candidateLines(ice),
  });
}

/** Throws a `Refusal` unless it is an answer to these sections (RFC 3264 §6). */
export function readAnswer(text: string, proposed: readonly ProposedSection[]): Offer {
  const answer = parseOffer(text, 'answer');
  const expected = proposed.map(({ kind }, mid) => `${kind} with a=mid:${mid}`).join(', ');
  if (answer.sections.map(({ kind, mid }) => `${kind} with a=mid:${mid}`).join(', ') === expected) return answer;
  throw badSdp(`The answer must have the m= sections of the offer, in their order: ${expected}.`);
}

export function requireUse({ sections }: Offer, proposed: readonly ProposedSection[]): void {
  const isViewer = proposed.some(({ sending }) => sending);
  if (sections.some(({ sends, receives, formats }) => formats.length > 0 && (isViewer ? receives : sends))) return;
  const detail = isViewer
    ? 'The answer receives neither audio nor video. Make it recvonly, with a codec of the offer.'
    : 'The answer sends neither audio nor video. Add a track before making it.';
  throw new Refusal('no-usable-track', detail);
}

function codecsOfKind(kind: MediaKind): Codec[] {
  return CODEC_NAMES.filter((codec) => CODECS[codec].kind === kind);
}
