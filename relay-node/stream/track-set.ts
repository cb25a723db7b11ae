import type { Inlet } from './inlet.ts';
import { Simulcast } from './layers/simulcast.ts';
import { Track } from './track.ts';

/** The tracks of one source of packets. */
export interface SourceTracks {
  /** One of each kind. With simulcast, the video is whichever layer is the best at the time. */
  readonly main: readonly Track[];
  readonly feeds: readonly { readonly inlet: Inlet; readonly track: Track }[];
  readonly simulcast: Simulcast | undefined;
}

/** A stream's tracks of packets. Each outlives its source, so that its numbering and timeline run on with the next. */
export class TrackSet {
  readonly #originMs: number;
  readonly #listener: { onReordering(): void; onLayersChanged(): void };
  /** By kind, and by the id of the layer. */
  readonly #main = new Map<string, Track>();
  readonly #layers = new Map<string, Track>();

  constructor(originMs: number, listener: { onReordering(): void; onLayersChanged(): void }) {
    this.#originMs = originMs;
    this.#listener = listener;
  }

  /** Readies them for a new source. The caller connects its inlets, and closes its simulcast. */
  restartFor(inlets: readonly Inlet[]): SourceTracks {
    const main = new Map(
      [...Map.groupBy(inlets, ({ kind }) => kind)].flatMap(([kind, [first]]) =>
        first ? [[kind, this.#restart(this.#main, kind, first)]] : [],
      ),
    );
    for (const track of main.values()) track.onReordering = this.#listener.onReordering;
    for (const id of this.#layers.keys()) if (!inlets.some(({ layer }) => layer === id)) this.#layers.delete(id);
    const feeds = inlets.flatMap((inlet) => {
      const track = inlet.layer === undefined ? main.get(inlet.kind) : this.#restart(this.#layers, inlet.layer, inlet);
      return track ? { inlet, track } : [];
    });
    const layers = feeds.flatMap(({ inlet, track }) => (inlet.layer === undefined ? [] : { id: inlet.layer, track }));
    const video = layers.length > 0 ? main.get('video') : undefined;
    const simulcast = video && new Simulcast(layers, video, this.#listener.onLayersChanged);
    return { main: [...main.values()], feeds, simulcast };
  }

  close(): void {
    for (const track of [...this.#main.values(), ...this.#layers.values()]) track.close();
  }

  #restart(tracks: Map<string, Track>, key: string, { format, reorders }: Inlet): Track {
    const track = tracks.get(key) ?? new Track(format, this.#originMs);
    tracks.set(key, track);
    track.restart(format, reorders);
    return track;
  }
}
