import { nameTaken } from '../../shared/refusal.ts';
import { CODECS, type MediaFormat, type MediaKind } from '../codecs/catalog.ts';
import type { EndReason } from './end-reason.ts';
import { Track } from './track.ts';

/** How long readers wait for a publisher to come back. */
export const REPUBLISH_WAIT_MS = 60_000;

export interface StreamSource {
  readonly id: string;
  readonly createdAtMs: number;
  /** When it last gave a sign of life; nothing until it has connected. */
  readonly heardAtMs: number | undefined;
  /** Must lead to `Stream.detachSource`. */
  close(reason: EndReason): void;
}

export interface StreamReader {
  /** A new source has taken over, perhaps with other codecs. */
  onTracksChanged(): void;
  /** Must lead to `Stream.removeReader`. */
  close(reason: EndReason): void;
}

/** A name with tracks, at most one source, and readers. It knows no protocol. */
export class Stream {
  readonly path: string;
  readonly #originMs: number;
  readonly #onUnused: () => void;
  /** Every track that a source has fed, so that readers of one survive a source without it. */
  readonly #tracks = new Map<MediaKind, Track>();
  readonly #readers = new Set<StreamReader>();
  #feeding: { source: StreamSource; tracks: readonly Track[] } | undefined;
  #waitTimer: NodeJS.Timeout | undefined;

  /** `onUnused` is called when the last of the source and the readers has gone. */
  constructor(path: string, originMs: number, onUnused: () => void) {
    this.path = path;
    this.#originMs = originMs;
    this.#onUnused = onUnused;
  }

  get source(): StreamSource | undefined {
    return this.#feeding?.source;
  }

  /** Those that the present source feeds. */
  get tracks(): readonly Track[] {
    return this.#feeding?.tracks ?? [];
  }

  trackOf(kind: string): Track | undefined {
    return this.tracks.find((track) => track.kind === kind);
  }

  get readerCount(): number {
    return this.#readers.size;
  }

  /** Takes at most one format of each kind. */
  attachSource(source: StreamSource, formats: readonly MediaFormat[]): void {
    if (this.#feeding) throw nameTaken(this.path);
    clearTimeout(this.#waitTimer);
    this.#feeding = { source, tracks: formats.map((format) => this.#trackFor(format)) };
    for (const reader of this.#readers) reader.onTracksChanged();
  }

  detachSource(source: StreamSource): void {
    if (source !== this.source) return;
    this.#feeding = undefined;
    const detail = `The publisher left and was not back within ${REPUBLISH_WAIT_MS / 1000} s.`;
    this.#waitTimer = setTimeout(() => this.close({ code: 'stream-ended', detail }), REPUBLISH_WAIT_MS);
    this.#closeIfUnused();
  }

  addReader(reader: StreamReader): void {
    this.#readers.add(reader);
  }

  removeReader(reader: StreamReader): void {
    if (this.#readers.delete(reader)) this.#closeIfUnused();
  }

  /** Ends the source and every reader. */
  close(reason: EndReason): void {
    this.source?.close(reason);
    for (const reader of this.#readers) reader.close(reason);
  }

  #trackFor(format: MediaFormat): Track {
    const { kind } = CODECS[format.codec];
    const existing = this.#tracks.get(kind);
    existing?.restart(format);
    const track = existing ?? new Track(format, this.#originMs);
    this.#tracks.set(kind, track);
    return track;
  }

  #closeIfUnused(): void {
    if (this.#feeding || this.#readers.size > 0) return;
    clearTimeout(this.#waitTimer);
    for (const track of this.#tracks.values()) track.close();
    this.#onUnused();
  }
}
