import type { LayerReport } from '../../../shared/layers.ts';
import { nowMs } from '../../net/clock.ts';
import type { Track } from '../track.ts';
import { LayerFeed } from './layer-feed.ts';

const TICK_MS = 50;
/** A layer has paused once the others have gone on without it for a few of its own frames, within these bounds. */
const PAUSE = { frames: 3, leastMs: 400, mostMs: 4_000 } as const;
/** After the first keyframe, the other layers have this long to show theirs, so that the stream starts with its best. */
const SETTLE_MS = 250;
/** Layers of one size are ranked by bitrate. That wavers, so they change places only for so large a ratio. */
const CLEAR_LEAD = 1.3;

export interface Layer {
  readonly id: string;
  readonly track: Track;
  /** It is being sent, and has had a keyframe. */
  readonly isActive: boolean;
}

interface Watched extends Layer {
  isActive: boolean;
  fedAtMs: number | undefined;
  /** Between the last two times that it was seen to have been fed. */
  intervalMs: number;
}

/** The layers of one publisher's video: which of them are being sent, and which is the best. */
export class Simulcast {
  readonly #feeds = new Set<LayerFeed>();
  readonly #main: LayerFeed;
  readonly #onChange: () => void;
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  #layers: Watched[];
  #firstActiveAtMs: number | undefined;
  #isSettled = false;
  #described = '';

  /** `main` is fed with the best layer. `onChange` is for the order, activity and sizes of the layers, and for `best`. */
  constructor(layers: readonly Pick<Layer, 'id' | 'track'>[], main: Track, onChange: () => void) {
    this.#layers = layers.map((layer) => ({ ...layer, isActive: false, fedAtMs: undefined, intervalMs: 0 }));
    this.#onChange = onChange;
    this.#main = this.feed(main);
  }

  /** Best first. */
  get layers(): readonly Layer[] {
    return this.#layers;
  }

  /** The one that the main track carries. */
  get best(): Layer | undefined {
    return this.#main.layer;
  }

  /** Keeps a track fed with the layer of this id, or with the nearest to it that is being sent. */
  feed(track: Track, id?: string, onClosed?: () => void): LayerFeed {
    const feed = new LayerFeed(track, id, () => void (this.#feeds.delete(feed) && onClosed?.()));
    this.#feeds.add(feed);
    if (this.#isSettled) feed.follow(nearestActive(this.#layers, id));
    return feed;
  }

  close(): void {
    clearInterval(this.#timer);
    for (const feed of this.#feeds) feed.close();
  }

  #tick(): void {
    const atMs = nowMs();
    const newestMs = Math.max(...this.#layers.map(({ track }) => track.fedAtMs ?? 0));
    for (const layer of this.#layers) watch(layer, newestMs, atMs);
    this.#layers = this.#layers.toSorted((a, b) => compare(b.track, a.track, atMs));
    const active = this.#layers.filter(({ isActive }) => isActive).length;
    if (active > 0) this.#firstActiveAtMs ??= atMs;
    this.#isSettled ||= active === this.#layers.length || atMs - (this.#firstActiveAtMs ?? atMs) >= SETTLE_MS;
    if (!this.#isSettled) return;
    for (const feed of this.#feeds) feed.follow(nearestActive(this.#layers, feed.preferred));
    const states = this.#layers.map(({ id, isActive, track }) => [id, isActive, areaOf(track)]);
    const described = `${this.best?.id} ${states}`;
    if (described === this.#described) return;
    this.#described = described;
    this.#onChange();
  }
}

export function reportLayer({ id, track, isActive }: Layer): LayerReport {
  const { width, height } = track.picture ?? {};
  const temporalLayers = track.temporalLayers(nowMs());
  const measured = {
    bitrate: isActive ? track.bitrateBps(nowMs()) : 0,
    temporalLayers: temporalLayers > 1 ? temporalLayers : undefined,
  };
  return { id, source: 'publisher', active: isActive, width, height, ...measured };
}

/** The one with this id, or else the best below it, or else the least above it. Without such an id, the best. */
export function nearestActive<Entry extends Pick<Layer, 'id' | 'isActive'>>(
  ranked: readonly Entry[],
  id: string | undefined,
): Entry | undefined {
  const place = Math.max(
    0,
    ranked.findIndex((entry) => entry.id === id),
  );
  return ranked.slice(place).find(({ isActive }) => isActive) ?? ranked.findLast(({ isActive }) => isActive);
}

function watch(layer: Watched, newestMs: number, atMs: number): void {
  const { fedAtMs, picture } = layer.track;
  if (fedAtMs === undefined) return;
  if (fedAtMs !== layer.fedAtMs) layer.intervalMs = fedAtMs - (layer.fedAtMs ?? fedAtMs);
  layer.fedAtMs = fedAtMs;
  // Against the other layers and not the clock, since a still screen sends nothing on any of them.
  const isSent = newestMs - fedAtMs < Math.min(PAUSE.mostMs, Math.max(PAUSE.leastMs, PAUSE.frames * layer.intervalMs));
  layer.isActive = isSent && picture !== undefined;
  if (isSent && !picture) layer.track.requestKeyframe(atMs);
}

function compare(a: Track, b: Track, atMs: number): number {
  const [ofA, ofB] = [a.bitrateBps(atMs), b.bitrateBps(atMs)];
  return areaOf(a) - areaOf(b) || (ofA > CLEAR_LEAD * ofB ? 1 : ofB > CLEAR_LEAD * ofA ? -1 : 0);
}

function areaOf({ picture }: Track): number {
  return picture ? picture.width * picture.height : 0;
}
