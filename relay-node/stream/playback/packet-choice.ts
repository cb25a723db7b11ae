import type { LayerChoice } from '../../../shared/layers.ts';
import type { Codec, MediaKind } from '../../codecs/catalog.ts';
import { needsOf, type Wants } from '../conversion/needs.ts';
import { Selection } from '../conversion/selection.ts';
import { type Layer, nearestActive } from '../layers/simulcast.ts';
import { ThinnedTrack } from '../layers/thinned-track.ts';
import { byReadiness, choicesOf, takeFirst, wantsFor } from '../playlists/choices.ts';
import { selectVariants } from '../playlists/variant-source.ts';
import type { Stream } from '../stream.ts';
import type { Track } from '../track.ts';
import { PacketizedLanes } from './packetized-lanes.ts';

/** The codecs that a peer of WebRTC has, for each kind that it receives. */
export type PacketWants = Readonly<Partial<Record<MediaKind, readonly Codec[]>>> &
  Pick<Wants, 'rendition' | 'playlist'>;

/** Which video a peer is to have. Without a layer, or with one that the stream lacks, it is the stream's best. */
export interface Aim extends LayerChoice {
  /** It gets none for now, and its sound stays as it would be with this video. */
  readonly isHeld?: boolean;
}

/** The tracks that one peer gets. What has to be made for them runs until it is released. */
export interface PacketChoice {
  readonly aim: Aim;
  readonly tracks: readonly Track[];
  /** For when they are about to be read. */
  start(): void;
  release(): void;
}

export const NO_CHOICE: PacketChoice = { aim: {}, tracks: [], start() {}, release() {} };

/** Whether it can have the source's packets as they are, and so any of its layers. */
export function takesOwnPackets({ frames, tracks }: Stream, wants: PacketWants): boolean {
  const needs = needsOf(frames.tracks, frames.quirk, { ...wants, dislikesQuirks: true });
  return tracks.length > 0 && needs.every(({ misfit }) => !misfit);
}

/** Throws a `Refusal`. Under a playlist, an aim at the best becomes one at the entry that is the best now. */
export function choosePackets(stream: Stream, wants: PacketWants, aim: Aim): PacketChoice {
  const choices = choicesOf(stream, wants);
  const layers = stream.simulcast?.layers ?? [];
  if (!choices) {
    const layer = layers.find(({ id }) => id === aim.layer);
    const rendition = wants.rendition ?? (layer ? undefined : stream.renditions.find(({ key }) => key === aim.layer));
    return packetsOf(stream, new Selection(stream, { ...wants, rendition, dislikesQuirks: true }), layer, aim);
  }
  const aimed = choices.find(({ id }) => id === aim.layer);
  const chosen = takeFirst(aimed ? [aimed] : byReadiness(choices), (choice) => {
    const selection = selectVariants(stream, wantsFor(choice, { ...wants, dislikesQuirks: true }));
    const named = layers.find(({ id }) => id === choice.video?.id);
    const layer = named && (nearestActive(layers, named.id) ?? named);
    return selection && packetsOf(stream, selection, layer, { ...aim, layer: aim.layer ?? choice.id });
  });
  return chosen ?? { ...NO_CHOICE, aim };
}

/** If either track is converted both are derived, since only then are they on one line of time. */
function packetsOf(stream: Stream, selection: Selection, layer: Layer | undefined, aim: Aim): PacketChoice {
  const own = selection.lanes.flatMap(
    ({ track: { kind }, feed }) => (feed === selection.source.frames.feedOf(kind) && stream.trackOf(kind)) || [],
  );
  const derived =
    own.length < selection.lanes.length ? PacketizedLanes.hold(stream.frames, selection.lanes) : undefined;
  const whole = !derived && own.some(({ kind }) => kind === 'video') && (layer?.track ?? stream.trackOf('video'));
  const thinned =
    whole && aim.maxTemporalLayer !== undefined ? ThinnedTrack.hold(whole, aim.maxTemporalLayer) : undefined;
  const tracks = (derived?.tracks ?? own).flatMap((track) => {
    if (track.kind !== 'video') return track;
    return aim.isHeld ? [] : (thinned?.track ?? (whole || track));
  });
  return {
    aim,
    tracks,
    start: () => derived?.start(),
    release() {
      thinned?.release();
      derived?.release();
      selection.close();
    },
  };
}
