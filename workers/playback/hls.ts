// Recordings of any format as HLS playlists (RFC 8216). Each recording is a clip, after a discontinuity.
import { desc } from 'drizzle-orm';
import { z } from 'zod';
import { codecStringOf } from '../../shared/media/mp4/codec-string.ts';
import { describeCodecs } from '../../shared/media/track.ts';
import { isKlv, KLV_ATTRIBUTE, klvMediaTag } from '../../shared/recording/klv-track.ts';
import { durationMsOf, startMsOf } from '../../shared/recording/reports.ts';
import { Refusal } from '../../shared/refusal.ts';
import { splitPath } from '../../shared/stream-path.ts';
import { currentConfig } from '../config/store.ts';
import type { Env } from '../env.ts';
import { isLost } from '../objects/relays.ts';
import { readPlans } from '../recording/orders.ts';
import { klvIntervalMsOf } from './hls-klv.ts';
import { hlsTracksOf } from './hls-part.ts';
import { requireReachable } from './reading.ts';
import {
  boundsOf,
  cutAt,
  follows,
  isGrowing,
  type Query,
  type Segment,
  type Selection,
  select,
  timeIn,
  type Window,
} from './selection.ts';

export const PLAYLIST_TYPE = 'application/vnd.apple.mpegurl';
/** How far a playlist goes back with no start given. It leaves room to grow. */
const DEFAULT_WINDOW: Window = { segments: 360, seconds: 6 * 3600, order: desc };
/** The most that a browser's parts last, so that the figure need not change while a playlist grows. */
const LEAST_TARGET_SECONDS = 5;
/** How long a live playlist waits for the next recording, as when a publisher reconnects. */
const RESUME_MS = 30_000;
/** The numbers of the anchor's first part. They leave room for all that one playlist can have before it. */
const ANCHOR_NUMBERS = { part: 100_000, clip: 3_000 } as const;

/**
 * A playlist that grows is numbered from the recording that was being written when the viewer came, and timed from
 * what was then its first. So nothing in it changes when retention takes its oldest parts.
 */
export const anchorSchema = z
  .string()
  .regex(/^[\da-f]{16}-\d{1,16}$/, 'must be as in the playlist')
  .transform((text) => ({ recording: text.slice(0, 16), zeroAtMs: Number(text.slice(17)) }));
type Anchor = z.infer<typeof anchorSchema>;

/** Both have the same parts, with the same numbers. */
export const trackSchema = z.enum(['media', 'klv']);
type Track = z.infer<typeof trackSchema>;

interface Part {
  readonly segment: Segment;
  readonly cut: number;
  readonly startMs: number;
  readonly seconds: number;
  /** It does not carry on from the one before. */
  readonly beginsClip: boolean;
}

/** The playlist that a player is given. It fixes the start of the one that is reloaded. */
export async function entryPlaylist(env: Env, query: Query, ticket: string): Promise<string> {
  const { recording, to } = query;
  const hasStart = query.from !== undefined || recording !== undefined;
  const selection = await select(env, query, hasStart ? undefined : DEFAULT_WINDOW);
  const segments = await reachableAmong(env, selection);
  const [first, last = first] = [segments[0], selection.segments.at(-1)];
  const totalMs = segments.reduce((sum, segment) => sum + durationMsOf(segment), 0);
  const excessMs = hasStart || to ? 0 : totalMs - 1000 * DEFAULT_WINDOW.seconds;
  const from = query.from ?? new Date(first.startedAtMs + Math.max(1, excessMs)).toISOString();
  const isLive = last.place !== 'unreachable' && isGrowing({ ...selection, isCut: hasStart && selection.isCut }, query);
  const anchor = isLive ? `${last.recording.id}-${first.recording.originAtMs}` : undefined;
  const peakBps = Math.max(
    ...segments.map((segment) => (8000 * segment.bytes) / Math.max(1000, durationMsOf(segment))),
  );
  const params = Object.entries({ recording, from, to, anchor }).flatMap(([name, value]) =>
    value ? `${name}=${encodeURIComponent(value)}` : [],
  );
  const uriWith = (...more: string[]): string => `${ticket}/media.m3u8?${[...params, ...more].join('&')}`;
  const hasKlv = segments.some(({ tracks }) => tracks.some(isKlv)) && (await klvIntervalMsOf(env, query.path)) > 0;
  return lines([
    '#EXTM3U',
    ...(hasKlv ? [klvMediaTag(uriWith('track=klv'))] : []),
    `#EXT-X-STREAM-INF:BANDWIDTH=${Math.ceil(peakBps)}${codecsAttributeOf(segments)}${hasKlv ? KLV_ATTRIBUTE : ''}`,
    uriWith(),
  ]);
}

/** A player refuses a whole playlist for one codec that it lacks, so clips that differ in theirs state none. */
function codecsAttributeOf(segments: readonly Segment[]): string {
  const all = segments.map(hlsTracksOf);
  const names = all.at(-1)?.map(codecStringOf) ?? [];
  const isKnown = new Set(all.map(describeCodecs)).size === 1 && !names.includes(undefined);
  return isKnown ? `,CODECS="${names.join(',')}"` : '';
}

/** Without an anchor, it is what there is now, and ends. */
export async function mediaPlaylist(env: Env, query: Query, anchor: Anchor | undefined, track: Track): Promise<string> {
  const selection = await select(env, query);
  const segments = await reachableAmong(env, selection);
  const isOpenEnded = anchor !== undefined && isGrowing(selection, query);
  // The player tries again, rather than see parts vanish.
  if (isOpenEnded) requireReachable(selection.segments.at(-1) ?? segments[0]);
  const parts = partsOf(segments, query, isOpenEnded);
  const numbers = firstNumbersOf(parts, segments, query, anchor);
  const zeroAtMs = anchor?.zeroAtMs ?? segments[0].recording.originAtMs;
  const targetSeconds = parts.reduce((most, { seconds }) => Math.max(most, Math.round(seconds)), LEAST_TARGET_SECONDS);
  const isOver = !isOpenEnded && !(anchor && (await mayResume(env, selection, query)));
  return lines([
    '#EXTM3U',
    '#EXT-X-VERSION:7',
    `#EXT-X-TARGETDURATION:${targetSeconds}`,
    `#EXT-X-MEDIA-SEQUENCE:${numbers.part}`,
    ...(anchor ? [`#EXT-X-DISCONTINUITY-SEQUENCE:${numbers.clip}`] : []),
    ...parts.flatMap((part, place) => tagsOf(part, parts[place - 1], zeroAtMs, track)),
    ...(isOver ? ['#EXT-X-ENDLIST'] : []),
  ]);
}

/** What is only on a relay that is lost is left out. One that has only just gone quiet is waited for. */
async function reachableAmong(env: Env, { segments }: Selection): Promise<Selection['segments']> {
  const cutOff = segments.filter(({ place }) => place === 'unreachable');
  const [first, ...rest] = segments.filter(({ place }) => place !== 'unreachable');
  for (const [relay, [segment]] of Map.groupBy(cutOff, ({ recording }) => recording.relay)) {
    if (segment && !(first && (await isLost(env, relay)))) requireReachable(segment);
  }
  return [first ?? segments[0], ...rest];
}

function partsOf(segments: readonly Segment[], query: Query, isOpenEnded: boolean): Part[] {
  const [fromMs, toMs] = boundsOf(query);
  return segments.flatMap((segment, place) => {
    const { cuts, state } = segment;
    const next = segments[place + 1];
    // A part is listed once its length is known, since that must never change.
    const ownEndMs = state === 'open' || (isOpenEnded && !next) ? undefined : segment.endMs;
    const endMs = next && follows(next, segment) ? startMsOf(next) : ownEndMs;
    const firstCut = cutAt(segment, fromMs);
    return cuts.flatMap(([, startMs], cut): Part[] => {
      const untilMs = cuts[cut + 1]?.[1] ?? endMs;
      if (cut < firstCut || untilMs === undefined || startMs >= timeIn(segment, toMs)) return [];
      const beginsClip = cut === firstCut && !follows(segment, segments[place - 1]);
      return [{ segment, cut, startMs, seconds: Math.max(1, untilMs - startMs) / 1000, beginsClip }];
    });
  });
}

function firstNumbersOf(
  parts: readonly Part[],
  segments: Selection['segments'],
  query: Query,
  anchor: Anchor | undefined,
): { part: number; clip: number } {
  const numberOf = (segment: Segment): number => segment.earlierCuts + cutAt(segment, boundsOf(query)[0]);
  if (!anchor) return { part: numberOf(segments[0]), clip: 0 };
  const known = segments.find(({ recording }) => recording.id === anchor.recording);
  if (!known) throw new Refusal('not-found', 'What this playlist began with is gone. Start again from index.m3u8.');
  const earlier = new Set(segments.slice(0, segments.indexOf(known)));
  const before = parts.filter(({ segment }) => earlier.has(segment));
  return {
    part: ANCHOR_NUMBERS.part + numberOf(known) - before.length,
    clip: ANCHOR_NUMBERS.clip - before.filter(({ beginsClip }) => beginsClip).length,
  };
}

function tagsOf(
  { segment, cut, startMs, seconds, beginsClip }: Part,
  previous: Part | undefined,
  zeroAtMs: number,
  track: Track,
): string[] {
  const { recording, number, startedAtMs } = segment;
  const tags = beginsClip && previous ? ['#EXT-X-DISCONTINUITY'] : [];
  if (beginsClip && track === 'media') tags.push(`#EXT-X-MAP:URI="${recording.id}/${number}/init.mp4"`);
  if (previous?.segment !== segment) {
    tags.push(`#EXT-X-PROGRAM-DATE-TIME:${new Date(startedAtMs + startMs - startMsOf(segment)).toISOString()}`);
  }
  // Times rise from clip to clip, since FFmpeg drops frames where they do not.
  const shiftMs = recording.originAtMs - zeroAtMs;
  return [
    ...tags,
    `#EXTINF:${seconds.toFixed(3)},`,
    `${recording.id}/${number}/${cut}.${track === 'klv' ? 'vtt' : 'm4s'}${shiftMs > 0 ? `?shift=${shiftMs}` : ''}`,
  ];
}

/** Whether its last recording has only just ended, and the stream is still to be recorded. */
async function mayResume(env: Env, { segments, isCut }: Selection, query: Query): Promise<boolean> {
  const { endedAtMs } = segments.at(-1) ?? segments[0];
  if (isCut || query.recording || Date.now() > Math.min(endedAtMs + RESUME_MS, boundsOf(query)[1])) return false;
  const app = (await currentConfig(env)).findApp(splitPath(query.path));
  return app !== undefined && (await readPlans(env, app, query.path)).length > 0;
}

function lines(texts: readonly string[]): string {
  return `${texts.join('\n')}\n`;
}
