// Headers, segments and parts, for HLS and DASH alike.
import { Refusal } from '../../../shared/refusal.ts';
import type { Lane } from '../../packaging/lane.ts';
import type { HeldSegment } from '../../packaging/window.ts';
import { readSegmentName, type SegmentName } from '../../protocols/segment-names.ts';
import { type Segment, ticksAt } from '../../protocols/segments.ts';
import { CACHING, type Exchange } from './exchange.ts';
import { extensionOf } from './urls.ts';

/** In target durations (RFC 8216bis §6.2.5.2). */
const MAX_HOLD = 3;

export function holdMsOf({ timing }: Lane): number {
  return 1000 * MAX_HOLD * timing.targetSeconds;
}

export function noSuchFile(): Refusal {
  return new Refusal('not-found', 'There is no such file, or it has left the window. Load the playlist again.');
}

/** Only the very next part, and the rest of the open segment, are waited for. */
export async function serveSegment(exchange: Exchange, lane: Lane, file: string): Promise<void> {
  const [stem = '', extension] = file.split('.');
  const name = readSegmentName(stem);
  if (!name || extension !== extensionOf(lane, name.kind === 'header')) throw noSuchFile();
  const find = (): HeldSegment | undefined => lane.window.find((segment) => isNamed(segment, name));
  const { mediaType } = lane.recipe.packing;
  if (name.kind === 'part') {
    const isThere = (): boolean => find()?.parts[name.part] !== undefined;
    if (isNextPart(lane, name)) await exchange.until(lane, isThere, holdMsOf(lane));
    const part = find()?.parts[name.part];
    if (!part) throw noSuchFile();
    return exchange.send(mediaType, CACHING.forGood, [part.bytes]);
  }
  const segment = find();
  if (!segment) throw noSuchFile();
  if (name.kind === 'header') return exchange.send(mediaType, CACHING.forGood, [segment.header.bytes]);
  if (!segment.isWhole && lane.recipe.kind === 'subtitles') throw noSuchFile();
  if (!segment.isWhole) return sendAsItGrows(exchange, lane, segment);
  exchange.send(mediaType, CACHING.forGood, segment.whole ? [segment.whole] : segment.parts.map(({ bytes }) => bytes));
}

function isNamed({ number, epoch, header, startMs }: Segment, name: SegmentName): boolean {
  if (name.kind === 'header') return epoch.number === name.epoch && header.bytes.length > 0;
  return name.kind === 'time' ? ticksAt(header, startMs) === name.ticks : number === name.number;
}

function isNextPart({ window }: Lane, { number, part }: { number: number; part: number }): boolean {
  const last = window.listed.at(-1);
  return last && !last.isWhole
    ? number === last.number && part === last.parts.length
    : number === window.nextNumber && part === 0;
}

async function sendAsItGrows(exchange: Exchange, lane: Lane, segment: Segment): Promise<void> {
  exchange.begin(lane.recipe.packing.mediaType, CACHING.forGood);
  for (let sent = 0; ; ) {
    for (const { bytes } of segment.parts.slice(sent)) exchange.write(bytes);
    sent = segment.parts.length;
    if (segment.isWhole || exchange.method === 'HEAD') return exchange.end();
    const hasGrown = await exchange.until(lane, () => segment.isWhole || segment.parts.length > sent, holdMsOf(lane));
    if (!hasGrown || exchange.isOver) return exchange.abort();
  }
}
