// The RTP streams that one section sends: a single one, or the layers of simulcast, by rid (RFC 8853) or by SSRC group.
import { AUTOMATIC, MAX_SIMULCAST_LAYERS } from '../../../shared/layers.ts';
import type { Media } from './formats.ts';
import { badSdp } from './lines.ts';

/** RFC 8851 §10, and no longer than a header extension of the short form. */
const RID = /^[\w-]{1,16}$/;

export interface Encoding {
  /** Its id, if the section sends several: its rid, or else its place in the SSRC group. */
  readonly layer?: string;
  readonly rid?: string;
  /** Without these, they are learnt from the packets. */
  readonly ssrc?: number;
  readonly rtxSsrc?: number;
}

/** At least one. Throws a `Refusal`. */
export function readEncodings(media: Media): Encoding[] {
  const groups = (media.ssrcGroups ?? []).map(({ semantics, ssrcs }) => ({
    semantics,
    ssrcs: String(ssrcs).trim().split(/\s+/).map(Number).filter(isSsrc),
  }));
  const withRepair = (ssrc: number | undefined): Encoding => ({
    ssrc,
    rtxSsrc: groups.find(({ semantics, ssrcs }) => semantics === 'FID' && ssrcs[0] === ssrc)?.ssrcs[1],
  });
  const grouped = groups.find(({ semantics }) => semantics === 'SIM')?.ssrcs ?? [];
  const rids = media.type === 'video' ? readRids(media) : [];
  if (rids.length > 0) {
    // Firefox lists the SSRCs too, but its packets are what says which is which.
    return requireFew(rids.map((rid) => ({ rid, layer: rids.length > 1 ? rid : undefined })));
  }
  if (media.type === 'video' && grouped.length > 1)
    return requireFew([...new Set(grouped)].map((ssrc, place) => ({ ...withRepair(ssrc), layer: String(place) })));
  // A group lists the media SSRC before the one that repairs it.
  return [withRepair([groups[0]?.ssrcs[0], Number(media.ssrcs?.[0]?.id)].find(isSsrc))];
}

/** What an answer says to take all of them. OBS gives up on one that takes fewer. */
export function simulcastLines(encodings: readonly Encoding[]): string[] {
  const rids = encodings.flatMap(({ rid }) => rid ?? []);
  return rids.length > 0 ? [...rids.map((rid) => `a=rid:${rid} recv`), `a=simulcast:recv ${rids.join(';')}`] : [];
}

/** Of alternatives, the first is taken. One that starts paused is a layer like the others. */
function readRids({ simulcast }: Media): string[] {
  const list = simulcast?.dir1 === 'send' ? simulcast.list1 : simulcast?.dir2 === 'send' ? simulcast.list2 : undefined;
  if (list === undefined) return [];
  const rids = String(list)
    .split(';')
    .map((alternatives) => alternatives.replace(/^~|,.*/g, ''));
  if (!rids.every((rid) => RID.test(rid) && rid !== AUTOMATIC))
    throw badSdp(`A rid in a=simulcast must be 1 to 16 letters, digits, "_" or "-", and not "${AUTOMATIC}".`);
  if (new Set(rids).size < rids.length) throw badSdp('a=simulcast names a rid twice.');
  return rids;
}

function requireFew(encodings: Encoding[]): Encoding[] {
  if (encodings.length <= MAX_SIMULCAST_LAYERS) return encodings;
  throw badSdp(`The video has ${encodings.length} simulcast layers; the limit is ${MAX_SIMULCAST_LAYERS}.`);
}

function isSsrc(value: number | undefined): value is number {
  return value !== undefined && Number.isInteger(value) && value > 0 && value < 2 ** 32;
}
