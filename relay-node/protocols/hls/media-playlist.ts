// A Media Playlist, with the extensions for low latency. Sections are those of RFC 8216bis.
import { SEGMENT_NAMES } from '../segment-names.ts';
import { type Segment, TARGET_SLACK_MS, type Timing } from '../segments.ts';

/** In target durations: §4.4.3.8 for the skip boundary, §6.2.2 for the parts. */
const SKIP_BOUNDARY = 6;
const PARTS_KEPT = 3;
/** In part targets. §4.4.3.8 asks for three, and rounding must not make it less. */
const PART_HOLD_BACK = 3.01;

export interface MediaPlaylistOptions {
  readonly timing: Timing;
  /** Oldest first. The last may be open. */
  readonly segments: readonly Segment[];
  readonly isLowLatency: boolean;
  /** A delta update is asked for. */
  readonly skips: boolean;
  readonly isOver: boolean;
  uriOf(name: string, isHeader: boolean): string;
}

export function mediaPlaylist(options: MediaPlaylistOptions): string {
  const { timing, isLowLatency, skips, isOver, uriOf } = options;
  const segments = options.segments.filter(({ isWhole, parts }) => isWhole || (isLowLatency && parts.length > 0));
  const targetMs = 1000 * timing.targetSeconds;
  const skipped = isLowLatency && skips ? countEndingBefore(segments, SKIP_BOUNDARY * targetMs, timing) : 0;
  const withoutParts = isLowLatency ? countEndingBefore(segments, PARTS_KEPT * targetMs, timing) : segments.length;
  const [first] = segments;
  const lines = [
    '#EXTM3U',
    `#EXT-X-VERSION:${skipped > 0 ? 9 : first?.header.bytes.length ? 6 : 3}`,
    `#EXT-X-TARGETDURATION:${timing.targetSeconds}`,
    ...(isLowLatency ? serverControl(timing) : []),
    `#EXT-X-MEDIA-SEQUENCE:${first?.number ?? 0}`,
    `#EXT-X-DISCONTINUITY-SEQUENCE:${first?.epoch.number ?? 0}`,
    ...(skipped > 0 ? [`#EXT-X-SKIP:SKIPPED-SEGMENTS=${skipped}`] : []),
  ];
  for (let place = skipped; place < segments.length; place++) {
    const segment = segments[place] as Segment;
    lines.push(...opening(segment, segments[place - 1], options));
    if (place >= withoutParts) lines.push(...partsOf(segment, options));
    if (segment.isWhole)
      lines.push(`#EXTINF:${seconds(statedMs(segment, timing))},`, uriOf(SEGMENT_NAMES.segment(segment.number), false));
  }
  const last = segments.at(-1);
  if (isOver) lines.push('#EXT-X-ENDLIST');
  else if (isLowLatency && last) {
    const next = last.isWhole
      ? SEGMENT_NAMES.part(last.number + 1, 0)
      : SEGMENT_NAMES.part(last.number, last.parts.length);
    lines.push(`#EXT-X-PRELOAD-HINT:TYPE=PART,URI="${uriOf(next, false)}"`);
  }
  return `${lines.join('\n')}\n`;
}

/** What one playlist says of another (§4.4.5.4). Empty if that has no part yet. */
export function renditionReport(uri: string, segments: readonly Segment[]): string {
  const last = segments.findLast(({ parts }) => parts.length > 0);
  return last
    ? `#EXT-X-RENDITION-REPORT:URI="${uri}",LAST-MSN=${last.number},LAST-PART=${last.parts.length - 1}\n`
    : '';
}

function serverControl({ targetSeconds, partMs }: Timing): string[] {
  const limits = `CAN-SKIP-UNTIL=${SKIP_BOUNDARY * targetSeconds}.0,PART-HOLD-BACK=${seconds(PART_HOLD_BACK * partMs)}`;
  return [`#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,${limits}`, `#EXT-X-PART-INF:PART-TARGET=${seconds(partMs)}`];
}

/** An epoch in which this playlist had no media still counts, so that all playlists agree on the numbers. */
function opening(segment: Segment, previous: Segment | undefined, { timing, uriOf }: MediaPlaylistOptions): string[] {
  const { epoch, header, startMs } = segment;
  const breaks = epoch.number - (previous ?? segment).epoch.number;
  const needsHeader = header !== previous?.header && header.bytes.length > 0;
  return [
    ...Array.from({ length: breaks }, () => '#EXT-X-DISCONTINUITY'),
    ...(needsHeader ? [`#EXT-X-MAP:URI="${uriOf(SEGMENT_NAMES.header(epoch.number), true)}"`] : []),
    `#EXT-X-PROGRAM-DATE-TIME:${new Date(timing.originAtMs + startMs).toISOString()}`,
  ];
}

function partsOf({ number, parts }: Segment, { timing, uriOf }: MediaPlaylistOptions): string[] {
  return parts.map(({ durationMs, isIndependent }, place) => {
    const stated = `DURATION=${seconds(Math.min(durationMs, timing.partMs))}`;
    return `#EXT-X-PART:${stated},URI="${uriOf(SEGMENT_NAMES.part(number, place), false)}"${isIndependent ? ',INDEPENDENT=YES' : ''}`;
  });
}

/** One frame may last longer than a part or a segment is allowed to. Players stop at such a figure, and not at such a frame. */
function statedMs({ durationMs }: Segment, { targetSeconds }: Timing): number {
  return Math.min(durationMs, 1000 * targetSeconds + TARGET_SLACK_MS);
}

/** How many of the first segments end more than this long before the last does. */
function countEndingBefore(segments: readonly Segment[], distanceMs: number, timing: Timing): number {
  let count = segments.length;
  for (let afterMs = 0; count > 0 && afterMs <= distanceMs + 1; count--)
    afterMs += statedMs(segments[count - 1] as Segment, timing);
  return count;
}

function seconds(ms: number): string {
  return (ms / 1000).toFixed(5);
}
