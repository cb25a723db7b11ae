import type { EndReason } from '../../../shared/reasons.ts';
import { Refusal } from '../../../shared/refusal.ts';
import type { MediaFormat } from '../../codecs/catalog.ts';
import { requirePlayable } from '../playlists/choices.ts';
import { watchEntries } from '../playlists/entry-watch.ts';
import type { Stream } from '../stream.ts';
import type { KeyframeStart, Track } from '../track.ts';
import { Follower } from './follower.ts';
import { type Aim, choosePackets, NO_CHOICE, type PacketChoice, type PacketWants } from './packet-choice.ts';

/**
 * Called once the playback has been started, and again whenever a track or its codec may have changed. `keyframe` is given if
 * the video changes just as one comes in.
 */
export type PacketListener = (tracks: readonly Track[], keyframe?: KeyframeStart) => void;

/** A stream's RTP for one peer, in codecs that it has: the source's own packets if they will do, or else derived ones. */
export class PacketPlayback extends Follower {
  /** Its choice, or what there is to choose from, may have changed. */
  onChange: (() => void) | undefined;
  readonly #listener: PacketListener;
  #wants: PacketWants;
  #choice = NO_CHOICE;
  /** It takes the place of the choice at its first keyframe. */
  #next: { choice: PacketChoice; stopWaiting: () => void } | undefined;
  #isAgreed = false;
  #isStarted = false;

  constructor(wants: PacketWants, listener: PacketListener, onFailure: (reason: EndReason) => void) {
    super(onFailure);
    this.#wants = wants;
    this.#listener = listener;
  }

  get wants(): PacketWants {
    return this.#wants;
  }

  /** What it is sent now. */
  get present(): Pick<PacketChoice, 'aim' | 'tracks'> {
    return this.#choice;
  }

  /** What it will be sent once a change that is under way has been made. */
  get aim(): Aim {
    return (this.#next?.choice ?? this.#choice).aim;
  }

  /** What it would be sent now. Empty while the stream has no tracks. */
  get formats(): readonly MediaFormat[] {
    return this.#choice.tracks.map(({ format }) => format);
  }

  /** For a peer that has agreed to less than it was offered. It takes effect at the next change of tracks. */
  narrow(wants: PacketWants): void {
    this.#wants = { ...wants, rendition: this.#wants.rendition, playlist: this.#wants.playlist };
    this.#isAgreed = true;
  }

  /** The peer has connected. */
  start(): void {
    this.#isStarted = true;
    this.#announce();
  }

  /** Changes its video. Throws a `Refusal` if that cannot be made, and then changes nothing. */
  takeAim(aim: Aim, when: 'at-keyframe' | 'now'): void {
    const { stream } = this;
    if (!stream?.frames.tracks.length) return;
    const choice = this.#select(stream, aim);
    if (when === 'now') this.#commit(choice);
    else this.#approach(choice);
    this.onChange?.();
  }

  override close(): void {
    super.close();
    this.#dropNext();
    this.#choice.release();
    this.#choice = NO_CHOICE;
  }

  protected override watch(stream: Stream, onChange: () => void): () => void {
    return watchEntries(stream, this.#wants.playlist, onChange);
  }

  protected choose(stream: Stream, isNewStream: boolean): void {
    requirePlayable(stream, this.#wants, isNewStream);
    if (stream.frames.tracks.length === 0 && !isNewStream) return;
    const [aim, nextAim] = isNewStream ? [] : [this.#choice.aim, this.#next?.choice.aim];
    const choice = (aim && this.#selectIfPossible(stream, aim)) ?? this.#select(stream, {});
    const next = nextAim && this.#selectIfPossible(stream, nextAim);
    this.#commit(choice);
    if (next) this.#approach(next);
    this.onChange?.();
  }

  #select(stream: Stream, aim: Aim): PacketChoice {
    // A peer that has been agreed with stays through a source that has none of its kinds.
    const hasUse = stream.frames.tracks.some(({ kind }) => !this.#isAgreed || (kind !== 'data' && this.#wants[kind]));
    return hasUse ? choosePackets(stream, this.#wants, aim) : NO_CHOICE;
  }

  /** A viewer outlasts a rendition that can no longer be made. */
  #selectIfPossible(stream: Stream, aim: Aim): PacketChoice | undefined {
    try {
      return this.#select(stream, aim);
    } catch (error) {
      if (error instanceof Refusal && aim.layer !== undefined) return undefined;
      throw error;
    }
  }

  #approach(choice: PacketChoice): void {
    const [from, to] = [this.#choice, choice].map(({ tracks }) => tracks.find(({ kind }) => kind === 'video'));
    if (!this.#isStarted || !from || !to || from === to) {
      this.#commit(choice);
      return;
    }
    this.#dropNext();
    choice.start();
    const stopWaiting = to.awaitKeyframe((keyframe) => {
      this.#next = undefined;
      this.#commit(choice, keyframe);
      this.onChange?.();
    });
    this.#next = { choice, stopWaiting };
  }

  /** What is left is released last, so that what both need runs on. */
  #commit(choice: PacketChoice, keyframe?: KeyframeStart): void {
    const left = this.#choice;
    this.#choice = choice;
    if (this.#isStarted) this.#announce(keyframe);
    this.#dropNext();
    left.release();
  }

  #dropNext(): void {
    this.#next?.stopWaiting();
    this.#next?.choice.release();
    this.#next = undefined;
  }

  #announce(keyframe?: KeyframeStart): void {
    this.#choice.start();
    this.#listener(this.#choice.tracks, keyframe);
  }
}
