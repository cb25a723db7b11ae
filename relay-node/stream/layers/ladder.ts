// What one viewer can choose from: the publisher's layers and the app's renditions as one list, or a playlist's entries.
import { type LayerReport, SOURCE_LAYER } from '../../../shared/layers.ts';
import type { Rendition } from '../../../shared/renditions.ts';
import type { TrackReport } from '../../../shared/reports.ts';
import { nowMs } from '../../net/clock.ts';
import { bitrateBpsOf, fit } from '../conversion/video-shape.ts';
import { type Aim, type PacketWants, takesOwnPackets } from '../playback/packet-choice.ts';
import { byReadiness, type Choice, choicesOf } from '../playlists/choices.ts';
import type { Stream } from '../stream.ts';
import type { Track } from '../track.ts';
import { reportLayer } from './simulcast.ts';

/** A rendition's bitrate has to be guessed before it runs. */
const USUAL_FRAME_RATE = 30;
/** A step must save at least this much on the one above it. */
const STEP_RATIO = 0.9;

export interface Rung extends LayerReport {
  /** Absent unless the viewer can have the publisher's own packets. */
  readonly track?: Track;
  /** It is what the stream's video carries now, or the best that a playlist has now. */
  readonly isMain: boolean;
  /** If it is one of a playlist. */
  readonly entry?: Choice;
}

/** One of the bitrates among which a viewer's link decides. */
export interface Step {
  readonly aim: Aim;
  readonly bitrateBps: number;
}

/** Best first. Empty while the stream has no video, or the viewer takes none. */
export function rungsOf(stream: Stream, wants: PacketWants): Rung[] {
  const choices = choicesOf(stream, wants);
  if (choices) return wants.video ? playlistRungs(stream, choices, takesOwnPackets(stream, wants)) : [];
  const video = stream.reportTracks().find(({ kind }) => kind === 'video');
  if (!video || !wants.video || wants.rendition?.video === 'none') return [];
  if (typeof wants.rendition?.video === 'object') return [{ ...describe(wants.rendition, video), isMain: true }];
  const published = publishedRungs(stream, video, takesOwnPackets(stream, wants));
  const renditions = wants.rendition
    ? []
    : stream.renditions.filter(({ key }) => !published.some(({ id }) => id === key));
  // Each goes before the first that is smaller. The publisher's keep their order, which holds while some are paused.
  const rungs = [...published];
  for (const rendition of renditions.map((each): Rung => ({ ...describe(each, video), isMain: false }))) {
    const place = rungs.findIndex(
      (rung) => (areaOf(rung) - areaOf(rendition) || bitrateOf(rung) - bitrateOf(rendition)) < 0,
    );
    rungs.splice(place < 0 ? rungs.length : place, 0, rendition);
  }
  return rungs;
}

/** Best first: the stream's own best, whichever layer that is, then all that cost less, and the least of those thinned. */
export function stepsOf(all: readonly Rung[]): Step[] {
  const main = all.find(({ isMain }) => isMain) ?? all.find(({ active, entry }) => active && entry);
  if (!main) return [];
  const rungs = all.filter((rung) => keepsSound(rung, main, all));
  const others = rungs.filter((rung) => rung.active && rung !== main);
  const idOf = (rung: Rung | undefined): string | undefined => (rung === main && !main.entry ? undefined : rung?.id);
  const least = rungs.findLast(({ active, track }) => active && track);
  const thinned = Array.from(
    { length: (least?.temporalLayers ?? 1) - 1 },
    (_, maxTemporalLayer): Step => ({
      aim: { layer: idOf(least), maxTemporalLayer },
      bitrateBps: least?.track?.bitrateBps(nowMs(), maxTemporalLayer) ?? 0,
    }),
  );
  const lower = [...others.map((rung): Step => ({ aim: { layer: rung.id }, bitrateBps: bitrateOf(rung) })), ...thinned];
  const worthwhile = lower.filter(({ bitrateBps }) => bitrateBps > 0 && bitrateBps < STEP_RATIO * bitrateOf(main));
  return [
    { aim: { layer: idOf(main) }, bitrateBps: bitrateOf(main) },
    ...worthwhile.sort((a, b) => b.bitrateBps - a.bitrateBps),
  ];
}

/** Of a playlist's entries that share a video, a link must not move a viewer to the one in another language. */
function keepsSound(rung: Rung, main: Rung, all: readonly Rung[]): boolean {
  if (!rung.entry) return true;
  const alike = all.filter(({ entry }) => entry?.video?.id === rung.entry?.video?.id);
  return rung === (alike.find(({ entry }) => entry?.audio?.id === main.entry?.audio?.id) ?? alike[0]);
}

function playlistRungs(stream: Stream, choices: readonly Choice[], isDirect: boolean): Rung[] {
  const [best] = byReadiness(choices);
  return choices.flatMap((entry): Rung[] => {
    const { id, name, video, audio } = entry;
    if (!video) return [];
    const { width, height, bitrateBps: bitrate, isActive, rendition } = video;
    const published = stream.simulcast?.layers.find((layer) => layer.id === video.id)?.track ?? stream.trackOf('video');
    const track = isDirect && !rendition && !audio?.rendition ? published : undefined;
    const source = rendition ? 'rendition' : 'publisher';
    const report = track && reportLayer({ id, track, isActive });
    return [
      { id, name, source, active: isActive, width, height, bitrate, ...report, track, isMain: entry === best, entry },
    ];
  });
}

function publishedRungs(stream: Stream, video: TrackReport, isDirect: boolean): Rung[] {
  const { simulcast } = stream;
  if (simulcast && isDirect) {
    const best = simulcast.best ?? simulcast.layers[0];
    return simulcast.layers.map((layer) => ({ ...reportLayer(layer), track: layer.track, isMain: layer === best }));
  }
  const track = isDirect ? stream.trackOf('video') : undefined;
  const { width, height } = video;
  const bitrate = stream.source?.frames?.videoBps(nowMs()) ?? stream.trackOf('video')?.bitrateBps(nowMs());
  const report = track && reportLayer({ id: SOURCE_LAYER, track, isActive: true });
  return [
    { id: SOURCE_LAYER, source: 'publisher', active: true, width, height, bitrate, ...report, track, isMain: true },
  ];
}

function describe({ key, video }: Rendition, { width, height }: TrackReport): LayerReport {
  const report = { id: key, source: 'rendition', active: true } as const;
  if (typeof video !== 'object') return report;
  const size = width && height ? fit({ width, height }, 1, video).canvas : undefined;
  const setBps = video.bitrateKbps && 1000 * video.bitrateKbps;
  return {
    ...report,
    ...size,
    bitrate: size ? bitrateBpsOf(video, size, video.frameRate ?? USUAL_FRAME_RATE) : setBps,
  };
}

function areaOf({ width = 0, height = 0 }: LayerReport): number {
  return width * height;
}

function bitrateOf({ bitrate = 0 }: LayerReport): number {
  return bitrate;
}
