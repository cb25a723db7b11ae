// One viewer's manifest.
import { MANIFEST_TYPES } from '../../../shared/http-play.ts';
import { nowMs, toSystemMs } from '../../net/clock.ts';
import type { Lane } from '../../packaging/lane.ts';
import type { Offer } from '../../packaging/presentation.ts';
import { lowLatencyDelayMs, manifest, type Representation } from '../../protocols/dash/manifest.ts';
import { inOnePeriod } from '../../protocols/dash/one-period.ts';
import type { Segment } from '../../protocols/segments.ts';
import { CACHING, type Exchange } from './exchange.ts';
import type { Viewing } from './hls.ts';
import { noSuchFile } from './segments.ts';
import { CLOCK_FILE, ENTRY_FILES, SEGMENTS_FOLDER, segmentUri, viewerUrl } from './urls.ts';

/** A new Period waits for its last track for a target duration and this much more. */
const PERIOD_PATIENCE_MS = 3_000;

export interface DashViewing extends Viewing {
  readonly baseUrl: string;
}

export async function serveDash(exchange: Exchange, viewing: DashViewing, file: string): Promise<void> {
  const { presentation } = viewing;
  // Players find the live edge by the clock, so they are given the publisher's, however far that has drifted.
  if (file === CLOCK_FILE)
    return exchange.send('text/plain', CACHING.never, new Date(presentation.packager.clockMs).toISOString());
  if (file !== ENTRY_FILES.dash) throw noSuchFile();
  const offers = presentation.resolve();
  const hasMedia = presentation.lanes.some((lane) => newestOf(lane, viewing));
  const text = hasMedia ? manifestOf(viewing, offers) : await awaitManifest(viewing, () => !exchange.isOver);
  exchange.send(MANIFEST_TYPES.dash, CACHING.never, text);
}

/**
 * Waits until the present publisher's media is in it. FFmpeg asks for a manifest before each segment, and if that has no new
 * one, it guesses at times as fast as it can, and never finds its way back. dash.js may never start if the delay that it is
 * told to keep lies before the first segment.
 */
export async function awaitManifest(viewing: DashViewing, isWanted: () => boolean, isFlat = false): Promise<string> {
  const { presentation } = viewing;
  const isLive = (lane: Lane): boolean =>
    !!lane.window.listed[0]?.isWhole &&
    lane.window.listed.reduce((sum, { durationMs }) => sum + durationMs, 0) >= lowLatencyDelayMs(lane.timing) &&
    newestOf(lane, viewing)?.epoch.number === presentation.packager.epochs.newest.number;
  return manifestOf(viewing, await presentation.awaitOffers(isLive, isWanted), isFlat);
}

function manifestOf(viewing: DashViewing, offers: readonly Offer[], isFlat = false): string {
  const { presentation, ticket, isLowLatency, isOver, baseUrl } = viewing;
  const { lanes } = presentation;
  const [first] = lanes;
  if (!first) throw noSuchFile();
  const representations = lanes.map(
    (lane): Representation => ({
      id: lane.name,
      // Sounds differ in what they say, so the choice is the viewer's.
      group: lane.recipe.kind === 'video' ? 'video' : lane.name,
      segments: isFlat ? inOnePeriod(lane.window.listed) : lane.window.listed,
      uriOf: (name, isHeader) => segmentUri(lane, name, isHeader, ticket),
    }),
  );
  const urls = {
    base: `${baseUrl}/${SEGMENTS_FOLDER}/`,
    location: viewerUrl(baseUrl, 'dash', ticket),
    clock: viewerUrl(baseUrl, 'dash', ticket, CLOCK_FILE),
  };
  const lastEpoch = lastEpochOf(
    viewing,
    offers.flatMap(({ main, sounds }) => [main, ...sounds]),
  );
  return manifest({
    timing: first.timing,
    representations,
    lastEpoch,
    isLowLatency,
    isOver,
    nowMs: toSystemMs(nowMs()),
    urls,
  });
}

/** The newest that all these lanes have begun, or that one of them is well into. */
function lastEpochOf(viewing: Viewing, lanes: readonly Lane[]): number {
  const newest = lanes.map((lane) => newestOf(lane, viewing));
  const patienceMs = 1000 * (lanes[0]?.timing.targetSeconds ?? 0) + PERIOD_PATIENCE_MS;
  const overdue = newest.filter((segment) => segment && segment.startMs - segment.epoch.startMs > patienceMs);
  const beforeNewest = Math.max(0, viewing.presentation.packager.epochs.newest.number - 1);
  const numbers = (segments: (Segment | undefined)[]): number[] =>
    segments.map((segment) => segment?.epoch.number ?? beforeNewest);
  return Math.max(Math.min(...numbers(newest)), ...numbers(overdue));
}

/** Of those that this viewer is told of. */
function newestOf({ window }: Lane, { isLowLatency }: Viewing): Segment | undefined {
  return window.listed.findLast(({ isWhole, parts }) => isWhole || (isLowLatency && parts.length > 0));
}
