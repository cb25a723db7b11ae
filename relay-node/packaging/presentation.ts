import { MANIFEST_WAIT_MS } from '../../shared/http-play.ts';
import { playlistNamed } from '../../shared/playlists.ts';
import { Refusal } from '../../shared/refusal.ts';
import { nowMs } from '../net/clock.ts';
import { waitWhile } from '../net/waiting.ts';
import { audioVariantsOf, type Entry, entriesOf, type Variant } from '../stream/playlists/entries.ts';
import type { Lane, LaneRecipe } from './lane.ts';
import type { Packager } from './packager.ts';
import { type Form, keyOfRecipe, mediaRecipe, subtitlesRecipe } from './recipes.ts';

/** Once one rendition can be played, the others have this long to follow. A transcoder takes a moment to start. */
const STRAGGLER_WAIT_MS = 5_000;

export interface PresentationChoice extends Form {
  readonly playlist?: string | undefined;
  readonly wantsSubtitles?: boolean;
  /** The first of the playlist's renditions, and its first sound. */
  readonly isBestOnly?: boolean;
}

/** One rendition of a playlist. */
export interface Offer {
  readonly name: string;
  readonly main: Lane;
  /** To go with it, if it has no sound of its own. The first is the default. */
  readonly sounds: readonly Lane[];
}

/** One viewer's playlist, as lanes. It keeps every lane that it has ever offered, since the player may still ask for it. */
export class Presentation {
  readonly packager: Packager;
  readonly #choice: PresentationChoice;
  readonly #onClosed: () => void;
  readonly #lanes = new Map<string, Lane>();
  #offers: readonly Offer[] = [];
  #subtitles: Lane | undefined;
  #isClosed = false;

  constructor(packager: Packager, choice: PresentationChoice, onClosed: () => void) {
    this.packager = packager;
    this.#choice = choice;
    this.#onClosed = onClosed;
  }

  get lanes(): Lane[] {
    return [...this.#lanes.values()];
  }

  get subtitles(): Lane | undefined {
    return this.#subtitles;
  }

  /**
   * For the tracks that the stream has, or else those that it last had. A rendition that cannot be made is left out. Throws
   * a `Refusal` if that leaves none.
   */
  resolve(): readonly Offer[] {
    const { stream } = this.packager;
    const { playlist, rendition, isBestOnly, wantsSubtitles } = this.#choice;
    if (this.#isClosed || stream.frames.tracks.length === 0) return this.#offers;
    const entries = entriesOf(stream, playlist).slice(0, rendition || isBestOnly ? 1 : undefined);
    const outcomes = entries.map((entry) => orRefusal(() => this.#offer(entry)));
    const offers = outcomes.flatMap((outcome) => (outcome instanceof Refusal ? [] : outcome));
    if (offers.length === 0 && outcomes[0] instanceof Refusal) throw outcomes[0];
    const { klvSamplingMs } = stream.policy;
    if (wantsSubtitles && klvSamplingMs > 0 && stream.frames.tracks.some(({ codec }) => codec === 'KLV'))
      [this.#subtitles] = this.#holdIfPossible(subtitlesRecipe(this.#choice, klvSamplingMs));
    this.#offers = offers;
    return offers;
  }

  /** Those whose lanes all pass the test, once there are some. Throws a `Refusal` if none comes in time. */
  async awaitOffers(isReady: (lane: Lane) => boolean, isWanted: () => boolean): Promise<Offer[]> {
    const deadlineMs = nowMs() + MANIFEST_WAIT_MS;
    const isPlayable = ({ main, sounds }: Offer): boolean => isReady(main) && sounds.slice(0, 1).every(isReady);
    const isWhole = ({ main, sounds }: Offer): boolean => isReady(main) && sounds.every(isReady);
    const mayWait = (): boolean => isWanted() && !this.#isClosed;
    await waitWhile(() => mayWait() && !this.resolve().some(isPlayable), MANIFEST_WAIT_MS);
    await waitWhile(() => mayWait() && !this.#offers.every(isWhole), Math.min(STRAGGLER_WAIT_MS, deadlineMs - nowMs()));
    const ready = this.#offers.filter(isPlayable).map((offer) => ({ ...offer, sounds: offer.sounds.filter(isReady) }));
    if (ready.length > 0) return ready;
    const lack = this.packager.stream.source ? 'no media that this playlist takes' : 'no publisher';
    throw new Refusal('not-publishing', `The stream has had ${lack} for ${MANIFEST_WAIT_MS / 1000} s. Try again.`);
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    for (const [key, lane] of this.#lanes) this.packager.release(key, lane);
    this.#lanes.clear();
    this.#onClosed();
  }

  #offer(entry: Entry): Offer {
    const choice = this.#choice;
    const name = choice.rendition?.key ?? entry.name;
    const video = choice.rendition?.video === 'none' ? undefined : entry.video;
    const audio = choice.rendition?.audio === 'none' ? undefined : entry.audio;
    if (!video || choice.segments === 'ts')
      return { name, main: this.#hold(mediaRecipe(choice, video, audio)), sounds: [] };
    const main = this.#hold(mediaRecipe(choice, video, undefined));
    return {
      name,
      main,
      sounds: this.#soundsFor(audio).flatMap((each) => this.#holdIfPossible(mediaRecipe(choice, undefined, each))),
    };
  }

  /** A playlist that was written names its sound. Otherwise the player may choose among all that are published. */
  #soundsFor(audio: Variant | undefined): Variant[] {
    const { playlist, rendition, isBestOnly } = this.#choice;
    const { stream } = this.packager;
    const others = playlistNamed(stream.playlists, playlist) || rendition || isBestOnly ? [] : audioVariantsOf(stream);
    return audio ? [audio, ...others.filter(({ id }) => id !== audio.id)] : [];
  }

  #holdIfPossible(recipe: LaneRecipe): Lane[] {
    const outcome = orRefusal(() => this.#hold(recipe));
    return outcome instanceof Refusal ? [] : [outcome];
  }

  #hold(recipe: LaneRecipe): Lane {
    const key = keyOfRecipe(recipe, this.#choice);
    const known = this.#lanes.get(key);
    const lane = known && !known.closedFor ? known : this.packager.hold(key, recipe);
    this.#lanes.set(key, lane);
    return lane;
  }
}

function orRefusal<T>(work: () => T): T | Refusal {
  try {
    return work();
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}
