// One viewer's playlists.
import { MANIFEST_TYPES, MANIFEST_WAIT_MS } from '../../../shared/http-play.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { nowMs } from '../../net/clock.ts';
import type { Lane } from '../../packaging/lane.ts';
import type { Presentation } from '../../packaging/presentation.ts';
import { type Directives, hasReached, readDirectives } from '../../protocols/hls/directives.ts';
import { type MediaPlaylistOptions, mediaPlaylist, renditionReport } from '../../protocols/hls/media-playlist.ts';
import { type Medium, multivariantPlaylist } from '../../protocols/hls/multivariant-playlist.ts';
import { MalformedError } from '../../protocols/malformed.ts';
import { ratesOf } from '../../protocols/segments.ts';
import { CACHING, type Exchange } from './exchange.ts';
import { holdMsOf, noSuchFile } from './segments.ts';
import { ENTRY_FILES, SEGMENTS_FOLDER, segmentUri } from './urls.ts';

/** Where a viewer's ticket goes. No playlist has it otherwise. */
const TICKET_PLACE = '\0';

/** Browsers' own players start three target durations from the end, and fail on a playlist that is shorter. */
const NATIVE_WAIT_MS = 10_000;

export interface Viewing {
  readonly presentation: Presentation;
  readonly ticket: string;
  readonly isLowLatency: boolean;
  /** The stream has ended. */
  readonly isOver: boolean;
}

type Manner = Pick<MediaPlaylistOptions, 'isLowLatency' | 'skips' | 'isOver'>;

/** Each lane's playlist is written once for each change and manner, however many ask for it. */
const written = new WeakMap<Lane, { revision: number; byManner: Map<string, string[]> }>();

export function serveHls(exchange: Exchange, viewing: Viewing, file: string): Promise<void> {
  if (file === ENTRY_FILES.hls) return serveMultivariant(exchange, viewing);
  const lane = viewing.presentation.lanes.find((candidate) => fileOf(candidate) === file);
  if (!lane) throw noSuchFile();
  return serveMedia(exchange, viewing, lane);
}

async function serveMultivariant(exchange: Exchange, { presentation }: Viewing): Promise<void> {
  const offers = await presentation.awaitOffers(hasSegment, () => !exchange.isOver);
  const [best] = offers;
  if (best && isOfNativePlayer(exchange))
    await exchange.until(best.main, () => isLongEnough(best.main), NATIVE_WAIT_MS);
  const variants = offers.map(({ name, main, sounds }) => ({
    name,
    main: mediumOf(main),
    sounds: sounds.map(mediumOf),
  }));
  const { subtitles } = presentation;
  exchange.send(MANIFEST_TYPES.hls, CACHING.never, multivariantPlaylist(variants, subtitles && fileOf(subtitles)));
}

/** A request that is held too long gets the playlist as it is. An error would end a player whose publisher may yet return. */
async function serveMedia(exchange: Exchange, viewing: Viewing, lane: Lane): Promise<void> {
  const { presentation, ticket, isLowLatency } = viewing;
  const { awaited, skips } = isLowLatency ? directivesOf(exchange, lane) : { awaited: undefined, skips: false };
  if (!viewing.isOver) await exchange.until(lane, () => hasSegment(lane), MANIFEST_WAIT_MS);
  if (awaited)
    await exchange.until(lane, () => viewing.isOver || hasReached(lane.window.listed, awaited), holdMsOf(lane));
  if (lane.closedFor)
    throw new Refusal('not-found', `This rendition has ended. ${lane.closedFor.detail}`, lane.closedFor.code);
  if (isForsaken(lane, presentation.lanes))
    throw new Refusal('not-found', 'The source of this rendition is missing. Play another.', 'no-such-track');
  if (!hasSegment(lane)) throw new Refusal('not-publishing', 'This rendition has no media yet. Try again.');
  const others = isLowLatency && !viewing.isOver ? presentation.lanes.filter((other) => other !== lane) : [];
  const reports = others.map((other) => renditionReport(fileOf(other), other.window.listed));
  const playlist = piecesOf(lane, { isLowLatency, skips, isOver: viewing.isOver }).join(ticket);
  exchange.send(MANIFEST_TYPES.hls, CACHING.never, playlist + reports.join(''));
}

function directivesOf({ query }: Exchange, { window, timing }: Lane): Directives {
  try {
    return readDirectives(query, window.listed, timing);
  } catch (error) {
    throw error instanceof MalformedError
      ? new Refusal('bad-request', `${error.message}. Load the playlist without it.`)
      : error;
  }
}

function piecesOf(lane: Lane, manner: Manner): string[] {
  const { revision, timing, window } = lane;
  const known = written.get(lane);
  const { byManner } = known?.revision === revision ? known : { byManner: new Map<string, string[]>() };
  const key = Object.values(manner).join();
  const uriOf = (name: string, isHeader: boolean): string =>
    `../../${SEGMENTS_FOLDER}/${segmentUri(lane, name, isHeader, TICKET_PLACE)}`;
  const pieces =
    byManner.get(key) ?? mediaPlaylist({ ...manner, timing, segments: window.listed, uriOf }).split(TICKET_PLACE);
  written.set(lane, { revision, byManner: byManner.set(key, pieces) });
  return pieces;
}

function hasSegment({ window }: Lane): boolean {
  return window.listed[0]?.isWhole ?? false;
}

/** An error is what makes a player change to another rendition. Without another, it had better wait. */
function isForsaken(lane: Lane, all: readonly Lane[]): boolean {
  const absentMs = nowMs() - (lane.absentSinceMs ?? nowMs());
  return lane.recipe.kind === 'video' && absentMs >= holdMsOf(lane) && all.some(({ hasPicture }) => hasPicture);
}

/** Apple's names its session. A script's request to the relay has an origin, and a video element's seldom does. */
function isOfNativePlayer({ request: { headers } }: Exchange): boolean {
  const isOfElement =
    headers['sec-fetch-dest'] === 'video' || (!headers.origin && !!headers['user-agent']?.startsWith('Mozilla/'));
  return isOfElement || headers['x-playback-session-id'] !== undefined;
}

function isLongEnough({ window, timing }: Lane): boolean {
  const wholeMs = window.listed.reduce((sum, { isWhole, durationMs }) => sum + (isWhole ? durationMs : 0), 0);
  return wholeMs >= 3 * 1000 * timing.targetSeconds;
}

function mediumOf(lane: Lane): Medium {
  const segments = lane.window.listed.filter(({ parts }) => parts.length > 0);
  return { uri: fileOf(lane), tracks: segments.at(-1)?.header.tracks ?? [], rates: ratesOf(segments) };
}

function fileOf({ name }: Lane): string {
  return `${name}.m3u8`;
}
