// The RTP streams that one section sends: a single one, or the layers of simulcast, by rid (RFC 8853) or by SSRC group.
import { AUTOMATIC, MAX_SIMULCAST_LAYERS } from '../../../shared/layers.ts';
import { EXTENSION } from '../rtp/extensions.ts';
import type { Media } from './formats.ts';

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

/** At least one. */
export function readEncodings(media: Media): Encoding[] {
  const groups = (media.ssrcGroups ?? []).map(({ semantics, ssrcs }) => ({
    semantics,
    ssrcs: String(ssrcs).trim().split(/\s+/).map(Number).filter(isSsrc),
  }));
  const withRepair = (ssrc: number | undefined): Encoding => ({
    ssrc,
    rtxSsrc: groups.find(({ semantics, ssrcs }) => semantics === 'FID' && ssrcs[0] === ssrc)?.ssrcs[1],
  });
  const grouped = firstFew(groups.find(({ semantics }) => semantics === 'SIM')?.ssrcs ?? []);
  const rids = media.type === 'video' ? readRids(media) : [];
  if (rids.length > 0) {
    // Firefox lists the SSRCs too, but its packets are what says which is which.
    return rids.map((rid) => ({ rid, layer: rids.length > 1 ? rid : undefined }));
  }
  if (media.type === 'video' && grouped.length > 1)
    return grouped.map((ssrc, place) => ({ ...withRepair(ssrc), layer: String(place) }));
  // A group lists the media SSRC before the one that repairs it.
  return [withRepair([groups[0]?.ssrcs[0], Number(media.ssrcs?.[0]?.id)].find(isSsrc))];
}

/** What an answer says to take them. */
export function simulcastLines(encodings: readonly Encoding[]): string[] {
  const rids = encodings.flatMap(({ rid }) => rid ?? []);
  return rids.length > 0 ? [...rids.map((rid) => `a=rid:${rid} recv`), `a=simulcast:recv ${rids.join(';')}`] : [];
}

/**
 * Those that can be taken. An answer that leaves the others out tells the publisher not to send them (RFC 8853 §5.3.2). Of
 * alternatives the first is taken, and one that starts paused is a layer like the others.
 */
function readRids({ simulcast, ext }: Media): string[] {
  const list = simulcast?.dir1 === 'send' ? simulcast.list1 : simulcast?.dir2 === 'send' ? simulcast.list2 : undefined;
  if (list === undefined || !ext?.some(({ uri }) => uri === EXTENSION.rid)) return [];
  const rids = String(list)
    .split(';')
    .map((alternatives) => alternatives.replace(/^~|,.*/g, ''));
  return firstFew(rids.filter((rid) => RID.test(rid) && rid !== AUTOMATIC));
}

function firstFew<Id>(ids: readonly Id[]): Id[] {
  return [...new Set(ids)].slice(0, MAX_SIMULCAST_LAYERS);
}

function isSsrc(value: number | undefined): value is number {
  return value !== undefined && Number.isInteger(value) && value > 0 && value < 2 ** 32;
}
