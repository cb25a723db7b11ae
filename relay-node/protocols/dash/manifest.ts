// A dynamic MPD (ISO/IEC 23009-1), with a Period for each epoch.
import { codecStringOf } from '../../../shared/media/mp4/codec-string.ts';
import { languageTagOf } from '../language-tag.ts';
import { SEGMENT_NAMES } from '../segment-names.ts';
import { type Epoch, ratesOf, type Segment, type Timing, ticksAt } from '../segments.ts';
import { segmentTimeline } from './timeline.ts';
import { element, textElement } from './xml.ts';

/** A player learns of each segment from an update, so with low latency it must ask often, and stay behind by as much. */
const LOW_LATENCY = { updateMs: 500, partsBehind: 3, moreBehindMs: 1_300 } as const;
const SEGMENTS_BEHIND = 3;
const SCHEMES = {
  channels: 'urn:mpeg:dash:23003:3:audio_channel_configuration:2011',
  clock: 'urn:mpeg:dash:utc:http-xsdate:2014',
  role: 'urn:mpeg:dash:role:2011',
} as const;

export interface Representation {
  readonly id: string;
  /** Those that a player may switch among by itself share one. */
  readonly group: string;
  /** Oldest first. The last may be open. */
  readonly segments: readonly Segment[];
  uriOf(name: string, isHeader: boolean): string;
}

export interface ManifestOptions {
  readonly timing: Timing;
  readonly representations: readonly Representation[];
  /** A Period is left out until every track has begun it, since players do not look for tracks that are added. */
  readonly lastEpoch: number;
  readonly isLowLatency: boolean;
  readonly isOver: boolean;
  readonly nowMs: number;
  readonly urls: Readonly<Record<'base' | 'location' | 'clock', string>>;
}

export function manifest(options: ManifestOptions): string {
  const { timing, lastEpoch, isLowLatency, isOver, nowMs, urls } = options;
  const representations = options.representations.map((each) => ({
    ...each,
    segments: each.segments.filter(({ epoch, isWhole }) => epoch.number <= lastEpoch && (isWhole || isLowLatency)),
  }));
  const segments = representations.flatMap((each) => each.segments);
  const epochs = [...new Set(segments.map(({ epoch }) => epoch))].sort((a, b) => a.number - b.number);
  const endMs = segments.reduce((most, { startMs, durationMs }) => Math.max(most, startMs + durationMs), 0);
  const startMs = Math.max(0, ...representations.map((each) => each.segments[0]?.startMs ?? 0));
  const targetMs = 1000 * timing.targetSeconds;
  const behindMs = isLowLatency ? lowLatencyDelayMs(timing) : SEGMENTS_BEHIND * targetMs;
  const attributes = {
    xmlns: 'urn:mpeg:dash:schema:mpd:2011',
    profiles: 'urn:mpeg:dash:profile:isoff-live:2011',
    type: 'dynamic',
    availabilityStartTime: new Date(timing.originAtMs).toISOString(),
    publishTime: new Date(nowMs).toISOString(),
    minimumUpdatePeriod: isOver ? undefined : duration(isLowLatency ? LOW_LATENCY.updateMs : 1000),
    mediaPresentationDuration: isOver ? duration(endMs) : undefined,
    minBufferTime: duration(isLowLatency ? 1000 : targetMs),
    timeShiftBufferDepth: duration(Math.max(endMs - startMs, SEGMENTS_BEHIND * targetMs)),
    suggestedPresentationDelay: duration(behindMs),
  };
  const children = [
    textElement('BaseURL', urls.base),
    textElement('Location', urls.location),
    ...(isLowLatency ? [serviceDescription(behindMs)] : []),
    ...epochs.map((epoch) => period(epoch, representations, options)),
    element('UTCTiming', { schemeIdUri: SCHEMES.clock, value: urls.clock }),
  ];
  return `<?xml version="1.0" encoding="UTF-8"?>\n${element('MPD', attributes, ...children)}\n`;
}

export function lowLatencyDelayMs({ partMs }: Timing): number {
  return LOW_LATENCY.partsBehind * partMs + LOW_LATENCY.moreBehindMs;
}

function serviceDescription(targetMs: number): string {
  const latency = element('Latency', { target: targetMs });
  return element('ServiceDescription', { id: 0 }, latency, element('PlaybackRate', { min: 0.96, max: 1.04 }));
}

/** It states no duration, or FFmpeg would play the longest Period and not the last. */
function period(epoch: Epoch, all: readonly Representation[], options: ManifestOptions): string {
  const present = all
    .map((each) => ({ ...each, segments: each.segments.filter((segment) => segment.epoch === epoch) }))
    .filter(({ segments }) => segments.length > 0);
  const sets = Map.groupBy(present, ({ group, segments }) => `${group} ${segments[0]?.header.tracks[0]?.codec}`);
  const children = [...sets.values()].map((members, id) => adaptationSet(id, members, options));
  return element('Period', { id: epoch.number, start: duration(epoch.startMs) }, ...children);
}

function adaptationSet(id: number, members: readonly Representation[], options: ManifestOptions): string {
  const { kind, language } = members[0]?.segments[0]?.header.tracks[0] ?? {};
  const attributes = { id, contentType: kind, mimeType: `${kind}/mp4`, lang: languageTagOf(language) };
  const role = element('Role', { schemeIdUri: SCHEMES.role, value: 'main' });
  return element('AdaptationSet', attributes, role, ...members.flatMap((member) => representation(member, options)));
}

function representation({ id, segments, uriOf }: Representation, { timing, isLowLatency }: ManifestOptions): string[] {
  const [first] = segments;
  const [track] = first?.header.tracks ?? [];
  if (!first || !track) return [];
  const { kind, timescale, width, height, channels = 2 } = track;
  const { peakBps, frameRate } = ratesOf(segments);
  const format =
    kind === 'video'
      ? { width, height, frameRate: Math.max(1, Math.round(frameRate)) }
      : { audioSamplingRate: timescale };
  const template = {
    timescale,
    presentationTimeOffset: ticksAt(first.header, first.epoch.startMs),
    initialization: uriOf(SEGMENT_NAMES.header(first.epoch.number), true),
    media: uriOf(SEGMENT_NAMES.time('$Time$'), false),
    availabilityTimeOffset: isLowLatency ? (timing.targetSeconds - timing.partMs / 1000).toFixed(3) : undefined,
    availabilityTimeComplete: isLowLatency ? false : undefined,
  };
  const children = [
    ...(kind === 'audio'
      ? [element('AudioChannelConfiguration', { schemeIdUri: SCHEMES.channels, value: channels })]
      : []),
    element('SegmentTemplate', template, segmentTimeline(segments)),
  ];
  return [
    element(
      'Representation',
      { id, codecs: codecStringOf(track), bandwidth: Math.max(1, peakBps), ...format },
      ...children,
    ),
  ];
}

function duration(ms: number): string {
  return `PT${(ms / 1000).toFixed(3)}S`;
}
