// Decides what to do with each section of an offer. RFC 9725 §4.4.3 asks for all of an offer or none of it: half a
// stream, with no word of why, would mislead.
import { Refusal } from '../../../shared/refusal.ts';
import { CODEC_NAMES, CODECS, type Codec, type MediaFormat, type MediaKind } from '../../codecs/catalog.ts';
import { EXTENSION, FORWARDED_EXTENSIONS } from '../rtp/extensions.ts';
import { MAX_SHORT_EXTENSION_BYTES, MAX_SHORT_EXTENSION_ID } from '../rtp/packet.ts';
import { closestFormat } from './format-choice.ts';
import type { OfferedFormat } from './formats.ts';
import type { Offer, OfferedSection } from './offer.ts';

/** A section that carries media. */
export interface AgreedSection {
  readonly offered: OfferedSection;
  /** The first is the one in use. A viewer is promised the others in case a later publisher changes codec. */
  readonly formats: readonly [OfferedFormat, ...OfferedFormat[]];
  readonly extensions: ReadonlyMap<string, number>;
}

const VIEWER_EXTENSIONS = [EXTENSION.mid, ...FORWARDED_EXTENSIONS];
export const PUBLISHER_EXTENSIONS = [...VIEWER_EXTENSIONS, EXTENSION.transportCc];
const CONGESTION_FEEDBACK = ['transport-cc', 'goog-remb'];

/** Takes the publisher's first choice of codec for each track. */
export function negotiatePublisher(offer: Offer): AgreedSection[] {
  const sending = offer.sections.filter(({ kind, sends }) => sends && (kind === 'audio' || kind === 'video'));
  if (sending.length === 0) throw unusable('The offer sends no audio or video. To watch a stream, use its WHEP URL.');
  const agreed = sending.map((offered): AgreedSection => {
    const { kind } = offered;
    if (sending.some((other) => other !== offered && other.kind === kind)) {
      throw unusable(`The offer sends more than one ${kind} track. WHIP allows one of each kind.`);
    }
    const [first] = offered.formats;
    if (!first) {
      const known = CODEC_NAMES.filter((name) => CODECS[name].kind === kind);
      throw unusable(`The offer has no ${kind} codec that can be carried. Use one of ${known.join(', ')}.`);
    }
    const format = closestFormat(offered.formats, first) ?? first;
    const hasRids = offered.encodings.some(({ rid }) => rid !== undefined);
    const uris = [...PUBLISHER_EXTENSIONS, ...(hasRids ? [EXTENSION.rid, EXTENSION.repairedRid] : [])];
    return { offered, formats: [format], extensions: keepExtensions(offered, uris, 255) };
  });
  return requireBundle(offer, agreed);
}

/** Gives each of the stream's tracks to the first section that asks for its kind. */
export function negotiateViewer(offer: Offer, tracks: readonly MediaFormat[]): AgreedSection[] {
  const has = `The stream has ${tracks.map(({ codec }) => `${codec} ${CODECS[codec].kind}`).join(' and ')}`;
  const agreed = tracks.flatMap((track): AgreedSection[] => {
    const { kind } = CODECS[track.codec];
    const offered = offer.sections.find((section) => section.kind === kind && section.receives);
    if (!offered) return [];
    const choose = (codec: Codec): OfferedFormat[] => {
      const format = closestFormat(offered.formats, codec === track.codec ? track : { codec, parameters: new Map() });
      return format ? [withoutCongestionFeedback(format)] : [];
    };
    const [current] = choose(track.codec);
    if (!current) {
      const cure = `Use a player that can decode ${track.codec}, or publish with a codec that this one has`;
      const theirs = [...new Set(offered.formats.map(({ codec }) => codec))].join(', ') || 'none that can be carried';
      throw unusable(`${has}, and this player does not offer ${track.codec}. ${cure}: ${theirs}.`);
    }
    const spares = CODEC_NAMES.filter((codec) => codec !== track.codec).flatMap(choose);
    return [{ offered, formats: [current, ...spares], extensions: sentExtensions(offered) }];
  });
  if (agreed.length === 0) throw unusable(`${has}, and the offer asks to receive none of it.`);
  return requireBundle(offer, agreed);
}

/** For a stream that has no publisher yet: every kind that the viewer asks for, in every codec that it has. */
export function negotiateWaitingViewer(offer: Offer): AgreedSection[] {
  const guesses = ['audio', 'video'].flatMap((kind): MediaFormat[] => {
    const [first] = offer.sections.find((section) => section.kind === kind && section.receives)?.formats ?? [];
    return first ? [{ codec: first.codec, parameters: new Map() }] : [];
  });
  if (guesses.length > 0) return negotiateViewer(offer, guesses);
  throw unusable(`The offer asks to receive none of ${CODEC_NAMES.join(', ')}.`);
}

/**
 * Asks a viewer to report on its video. Transport-cc needs RTX: for probes, and since a repair has a new number, and so could not
 * be sent under its old SRTP index.
 */
export function withCongestionFeedback(section: AgreedSection): AgreedSection {
  const { offered, formats, extensions } = section;
  if (offered.kind !== 'video') return section;
  const asOffered = (format: OfferedFormat): OfferedFormat =>
    offered.formats.find(({ payloadType }) => payloadType === format.payloadType) ?? format;
  const stamp = keepExtensions(offered, [EXTENSION.transportCc], MAX_SHORT_EXTENSION_ID);
  const isStamped =
    stamp.size > 0 &&
    formats.every((format) => format.rtxPayloadType !== undefined && asOffered(format).feedback.has('transport-cc'));
  const name = isStamped ? 'transport-cc' : 'goog-remb';
  const ask = (format: OfferedFormat): OfferedFormat =>
    asOffered(format).feedback.has(name) ? { ...format, feedback: new Set([...format.feedback, name]) } : format;
  const [first, ...spares] = formats;
  return {
    ...section,
    formats: [ask(first), ...spares.map(ask)],
    extensions: isStamped ? new Map([...extensions, ...stamp]) : extensions,
  };
}

/** What a server's answer leaves of the relay's own offer: each kind that it took, in every format that it listed. */
export function negotiateAnswer(answer: Offer, action: 'pull' | 'push'): AgreedSection[] {
  const agreed = ['audio', 'video'].flatMap((kind): AgreedSection[] => {
    const offered = answer.sections.find((section) => section.kind === kind);
    const [first, ...others] = offered?.formats ?? [];
    if (!offered || !first || !(action === 'pull' ? offered.sends : offered.receives)) return [];
    const extensions = action === 'pull' ? keepExtensions(offered, PUBLISHER_EXTENSIONS, 255) : sentExtensions(offered);
    return [{ offered, formats: [first, ...others], extensions }];
  });
  if (agreed.length === 0) throw unusable('The answer takes none of the codecs that were offered.');
  if (isBundled(answer, agreed)) return agreed;
  throw unusable('The answer does not put audio and video on one transport (a=group:BUNDLE).');
}

/** Those of the first section of each kind. */
export function codecsOf(sections: readonly OfferedSection[]): Partial<Record<MediaKind, Codec[]>> {
  const of = (kind: MediaKind): Codec[] | undefined => {
    const section = sections.find((candidate) => candidate.kind === kind);
    return section && [...new Set(section.formats.map(({ codec }) => codec))];
  };
  return { video: of('video'), audio: of('audio') };
}

function unusable(detail: string): Refusal {
  return new Refusal('no-usable-track', detail);
}

function isBundled({ bundle }: Offer, agreed: readonly AgreedSection[]): boolean {
  return agreed.length === 1 || agreed.every(({ offered }) => bundle.has(offered.mid));
}

function requireBundle(offer: Offer, agreed: AgreedSection[]): AgreedSection[] {
  if (isBundled(offer, agreed)) return agreed;
  throw unusable('Audio and video must share one transport. Set the bundle policy to max-bundle (a=group:BUNDLE).');
}

function withoutCongestionFeedback(format: OfferedFormat): OfferedFormat {
  return { ...format, feedback: new Set([...format.feedback].filter((name) => !CONGESTION_FEEDBACK.includes(name))) };
}

/** The send kernel writes only the short form. */
function sentExtensions(section: OfferedSection): Map<string, number> {
  const fits = (uri: string): boolean => uri !== EXTENSION.mid || section.mid.length <= MAX_SHORT_EXTENSION_BYTES;
  return keepExtensions(section, VIEWER_EXTENSIONS.filter(fits), MAX_SHORT_EXTENSION_ID);
}

function keepExtensions(section: OfferedSection, uris: readonly string[], maxId: number): Map<string, number> {
  return new Map([...section.extensions].filter(([uri, id]) => uris.includes(uri) && id <= maxId));
}
