import { type FrameTrack, keyOfTrack, type SourceFrame } from '../stream/frames/frame.ts';
import { MAX_TRACKS } from '../stream/frames/frame-inlet.ts';
import { UnbrokenAudio } from '../stream/frames/unbroken-audio.ts';
import { damaged } from './file-fault.ts';

/** That come and go in one item. */
const MAX_TRACKS_SEEN = 256;
/** Encoders fill up their last frame or two of sound, which is not meant to be heard. */
const PADDING_MS = 50;
/** A longer pause in all tracks is cut to this, or the stream would be taken to have lost its source. */
const MAX_PAUSE_MS = 5_000;
/** So that a file of one picture is not opened again at its frame rate. */
const MIN_ITEM_MS = 200;
/** WebM and FLV count in milliseconds, and no two frames may share a time. */
const MIN_STEP_MS = 1;
/** A decoder holds sixteen pictures at most. */
const MAX_COMPOSITION_OFFSET_MS = 16_000;
/** Sound that is so far behind the picture is missing. */
const SILENCE_AFTER_MS = 100;
/** Ids rank the tracks. These leave room for all of one kind before the next. */
const FIRST_IDS = { video: 0, audio: 1, data: 1 + MAX_TRACKS } as const;

/**
 * Joins items end to end on one line of time. An item lasts as long as its picture, or its sound if that is clearly longer.
 * Each starts with both at one instant, and sound is cut or padded to the nearest frame, so no error adds up.
 */
export class Splicer {
  readonly #emit: (frame: SourceFrame) => void;
  #tracks: readonly FrameTrack[] = [];
  /** For the tracks of the present item: its own id for each, and the track of the line for each object. */
  readonly #ids = new Map<string, number>();
  readonly #own = new Map<FrameTrack, FrameTrack>();
  readonly #sounds = new Map<number, UnbrokenAudio>();
  #hasChoiceOfSound = false;
  #startMs = 0;
  #shiftMs = 0;
  #latestMs = 0;
  #endsMs = { video: Number.NEGATIVE_INFINITY, audio: Number.NEGATIVE_INFINITY };
  #picture: { decodeMs: number; isOfThisItem: boolean } | undefined;

  constructor(emit: (frame: SourceFrame) => void) {
    this.#emit = emit;
  }

  /** Those of the last frame. It is the same array, of the same objects, for as long as nothing changes. */
  get tracks(): readonly FrameTrack[] {
    return this.#tracks;
  }

  /** Where the present item ends, as far as it has come. */
  get endMs(): number {
    const { video, audio } = this.#endsMs;
    const endMs = audio > video + PADDING_MS ? audio : video;
    return endMs === Number.NEGATIVE_INFINITY ? this.#startMs : Math.max(endMs, this.#startMs + MIN_ITEM_MS);
  }

  /** An item follows that starts at 0. One without sound keeps that of the last, in silence, since players would wait for it. */
  begin(tracks: readonly FrameTrack[]): void {
    this.#startMs = this.#shiftMs = this.#latestMs = this.endMs;
    this.#endsMs = { video: Number.NEGATIVE_INFINITY, audio: Number.NEGATIVE_INFINITY };
    if (this.#picture) this.#picture.isOfThisItem = false;
    this.#ids.clear();
    this.#own.clear();
    this.#hasChoiceOfSound = tracks.filter(({ kind }) => kind === 'audio').length > 1;
    const own = tracks.toSorted((a, b) => a.id - b.id).map((track) => this.#adopt(track));
    const isMute = !own.some(({ kind }) => kind === 'audio');
    this.#setTracks([...own, ...this.#tracks.filter(({ kind }) => isMute && kind === 'audio')]);
  }

  add(frame: SourceFrame): void {
    const track = this.#own.get(frame.track) ?? this.#admit(frame.track);
    if (!this.#tracks.includes(track) || !Number.isFinite(frame.decodeMs + frame.presentMs + frame.durationMs)) return;
    this.#shiftMs = Math.min(this.#shiftMs, this.#latestMs + MAX_PAUSE_MS - frame.decodeMs);
    const atMs = frame.decodeMs + this.#shiftMs;
    this.#latestMs = Math.max(this.#latestMs, atMs);
    if (track.kind === 'video') this.#addPicture(track, frame, atMs);
    else if (track.kind === 'data') this.#emit({ ...frame, track, decodeMs: atMs, presentMs: atMs });
    else {
      this.#endsMs.audio = Math.max(this.#endsMs.audio, atMs + frame.durationMs);
      this.#soundOf(track).add(track, frame, atMs, 0);
    }
  }

  #addPicture(track: FrameTrack, frame: SourceFrame, atMs: number): void {
    const last = this.#picture;
    const decodeMs = last ? Math.max(atMs, last.decodeMs + MIN_STEP_MS) : atMs;
    const presentMs = Math.max(decodeMs, atMs + Math.min(frame.presentMs - frame.decodeMs, MAX_COMPOSITION_OFFSET_MS));
    const shownMs = frame.durationMs || (last?.isOfThisItem ? decodeMs - last.decodeMs : 0);
    this.#picture = { decodeMs, isOfThisItem: true };
    this.#endsMs.video = Math.max(this.#endsMs.video, presentMs + Math.min(shownMs, MAX_PAUSE_MS));
    for (const sound of this.#tracks.filter(({ kind }) => kind === 'audio')) {
      if (decodeMs - SILENCE_AFTER_MS > this.#startMs) this.#soundOf(sound).fill(sound, decodeMs - SILENCE_AFTER_MS, 0);
    }
    this.#emit({ ...frame, track, decodeMs, presentMs, durationMs: 0 });
  }

  #soundOf({ id }: FrameTrack): UnbrokenAudio {
    const sound = this.#sounds.get(id) ?? new UnbrokenAudio(this.#emit);
    this.#sounds.set(id, sound);
    return sound;
  }

  /** For a track that begins, or changes its format, within an item. */
  #admit(given: FrameTrack): FrameTrack {
    for (const known of this.#own.keys())
      if (known.id === given.id && known.kind === given.kind) this.#own.delete(known);
    const track = this.#adopt(given);
    this.#setTracks([...this.#tracks.filter(({ id }) => id !== track.id), track]);
    return track;
  }

  #adopt(given: FrameTrack): FrameTrack {
    if (this.#ids.size >= MAX_TRACKS_SEEN) throw damaged('its tracks keep changing');
    const name = `${given.kind} ${given.id}`;
    const ofKind = [...this.#ids.keys()].filter((known) => known.startsWith(given.kind)).length;
    const id =
      this.#ids.get(name) ?? FIRST_IDS[given.kind] + (given.kind === 'video' ? 0 : Math.min(ofKind, MAX_TRACKS - 1));
    // A track that differs in any way makes some players connect again. Opus in RTP always counts as stereo.
    const channels = given.codec === 'opus' ? Math.max(2, given.channels ?? 2) : given.channels;
    const renamed = { ...given, id, channels, language: this.#hasChoiceOfSound ? given.language : undefined };
    const track = this.#tracks.find((known) => keyOfTrack(known) === keyOfTrack(renamed)) ?? renamed;
    this.#ids.set(name, id);
    this.#own.set(given, track);
    return track;
  }

  #setTracks(given: readonly FrameTrack[]): void {
    const tracks = given.toSorted((a, b) => a.id - b.id).slice(0, MAX_TRACKS);
    for (const id of this.#sounds.keys()) if (!tracks.some((track) => track.id === id)) this.#sounds.delete(id);
    if (tracks.length !== this.#tracks.length || tracks.some((track) => !this.#tracks.includes(track)))
      this.#tracks = tracks;
  }
}
