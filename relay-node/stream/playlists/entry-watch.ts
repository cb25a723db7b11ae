// A playlist's entries also change with sizes and rates that are measured, of which a stream gives no notice.
import { DEFAULT_PLAYLIST } from '../../../shared/playlists.ts';
import type { Stream } from '../stream.ts';
import { entriesOf } from './entries.ts';

const CHECK_INTERVAL_MS = 250;

/** By the name of the playlist. */
const shared = new WeakMap<Stream, Map<string, EntryWatch>>();

/** It is configured, or is the default of a stream whose videos have names. */
export function isInForce(stream: Stream, playlist = DEFAULT_PLAYLIST): boolean {
  return (
    Object.hasOwn(stream.playlists, playlist) || (playlist === DEFAULT_PLAYLIST && stream.frames.videos.length > 0)
  );
}

/** As `Stream.watchTracks`, and also for a change in the entries of a playlist that is in force. */
export function watchEntries(stream: Stream, playlist: string | undefined, watcher: () => void): () => void {
  const name = playlist ?? DEFAULT_PLAYLIST;
  const all = shared.get(stream) ?? new Map<string, EntryWatch>();
  const watch = all.get(name) ?? new EntryWatch(stream, name);
  shared.set(stream, all.set(name, watch));
  const unwatch = stream.watchTracks(watcher);
  watch.watchers.add(watcher);
  return () => {
    unwatch();
    if (!watch.watchers.delete(watcher) || watch.watchers.size > 0) return;
    all.delete(name);
    watch.close();
  };
}

/** One for all the viewers of a playlist. */
class EntryWatch {
  readonly watchers = new Set<() => void>();
  readonly #stream: Stream;
  readonly #playlist: string;
  readonly #unwatch: () => void;
  #timer: NodeJS.Timeout | undefined;
  #described: string | undefined;

  constructor(stream: Stream, playlist: string) {
    this.#stream = stream;
    this.#playlist = playlist;
    this.#unwatch = stream.watchTracks(() => this.#review());
    this.#review();
  }

  close(): void {
    this.#unwatch();
    clearInterval(this.#timer);
  }

  #review(): void {
    if (isInForce(this.#stream, this.#playlist)) {
      this.#described = this.#describe();
      this.#timer ??= setInterval(() => this.#check(), CHECK_INTERVAL_MS);
    } else {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
  }

  #check(): void {
    const described = this.#describe();
    if (described === this.#described) return;
    this.#described = described;
    for (const watcher of [...this.watchers]) if (this.watchers.has(watcher)) watcher();
  }

  #describe(): string {
    const entries = entriesOf(this.#stream, this.#playlist);
    return JSON.stringify(entries.map(({ name, video, audio }) => [name, video?.id, video?.height, audio?.id]));
  }
}
