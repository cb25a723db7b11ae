import { entryOf } from '../../../shared/config/tables.ts';
import { AUTOMATIC, type LayerChoice, type LayerState, MAX_TEMPORAL_LAYERS } from '../../../shared/layers.ts';
import { DEFAULT_PLAYLIST } from '../../../shared/playlists.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { nowMs } from '../../net/clock.ts';
import type { Aim } from '../playback/packet-choice.ts';
import type { PacketPlayback } from '../playback/packet-playback.ts';
import type { Stream } from '../stream.ts';
import { type Rung, rungsOf, type Step, stepsOf } from './ladder.ts';
import { nearestActive } from './simulcast.ts';

/** A rendition that could not be made is left out of the automatic choice for this long. */
const UNAVAILABLE_MS = 30_000;

/** Which video one viewer gets: what it has asked for, and within that what its link decides. */
export class LayerControl {
  /** For when the step that it was on has gone. By default, the best. */
  placeAmong: (steps: readonly Step[]) => number = () => 0;
  readonly #playback: PacketPlayback;
  readonly #stream: () => Stream;
  readonly #watchers = new Set<() => void>();
  readonly #refusedAtMs = new Map<string | undefined, number>();
  /** Nothing until it has made one. */
  #choice: LayerChoice | undefined;
  /** That of its first step when it was last reviewed. */
  #bestLayer: string | undefined;
  #isBusy = false;

  constructor(playback: PacketPlayback, stream: () => Stream) {
    this.#playback = playback;
    this.#stream = stream;
    playback.onChange = () => this.review();
  }

  state(): LayerState {
    const rungs = this.#rungs();
    const { aim } = this.#playback.present;
    const current = rungs.find(({ id }) => id === aim.layer) ?? rungs.find(({ isMain }) => isMain);
    return {
      layers: rungs.map(({ track: _, isMain: __, entry: ___, ...report }) => report),
      current: (!aim.isHeld && current?.id) || null,
      automatic: this.#choice ? this.#choice.layer === undefined : this.#adaptsUnasked(),
    };
  }

  /**
   * By a layer's id, or else its name. Throws a `Refusal`, and then changes nothing. Any id is taken while the stream has no
   * video, and holds once it has.
   */
  choose({ layer: named, maxTemporalLayer }: LayerChoice): void {
    const rungs = this.#rungs();
    const layer = named === AUTOMATIC ? undefined : (rungNamed(rungs, named)?.id ?? named);
    if (layer !== undefined && rungs.length > 0 && !rungs.some(({ id }) => id === layer)) {
      const ids = [...rungs.map(({ id }) => id), AUTOMATIC].join(', ');
      throw new Refusal('bad-request', `The stream has no layer "${layer}". Choose one of ${ids}.`);
    }
    const isThinned = maxTemporalLayer !== undefined && maxTemporalLayer < MAX_TEMPORAL_LAYERS - 1;
    const choice = { layer, maxTemporalLayer: isThinned ? maxTemporalLayer : undefined };
    this.#refusedAtMs.delete(layer);
    const steps = this.#stepsFor(choice, rungs);
    const step = steps[this.placeAmong(steps)];
    if (step) this.#aim(step.aim, 'at-keyframe');
    this.#choice = choice;
    this.#bestLayer = steps[0]?.aim.layer;
    this.#tell();
  }

  /** Calls back when `state` may have changed in more than its bitrates. Returns the function that stops this. */
  watch(onChange: () => void): () => void {
    this.#watchers.add(onChange);
    return () => this.#watchers.delete(onChange);
  }

  /**
   * What its link may choose from, best first, and where it is or is going. One past the last, its video is held back.
   * `sendingBps` is of where it is.
   */
  standing(): { steps: readonly Step[]; place: number; sendingBps: number } {
    const steps = this.#stepsFor(this.#choice, this.#rungs());
    const placeOf = (aim: Aim): number =>
      aim.isHeld ? steps.length : steps.findIndex((step) => isSame(step.aim, aim));
    const { aim, present } = this.#playback;
    return { steps, place: placeOf(aim), sendingBps: steps[placeOf(present.aim)]?.bitrateBps ?? 0 };
  }

  /** To one of `steps`, or past the last. If that is a rendition that cannot be made, it stays where it is. */
  moveTo(steps: readonly Step[], place: number, when: 'at-keyframe' | 'now'): void {
    const aim = steps[place]?.aim ?? { ...steps.at(-1)?.aim, isHeld: true };
    try {
      this.#aim(aim, when);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#refusedAtMs.set(aim.layer, nowMs());
    }
    this.#tell();
  }

  /** Finds it another step if its own has gone, or was the best of a playlist that now has a better. */
  review(): void {
    if (this.#isBusy) return;
    const { steps, place } = this.standing();
    const { layer } = this.#playback.present.aim;
    const hasStopped = this.#rungs().some(({ id, active }) => id === layer && !active);
    const isOvertaken = place > 0 && this.#isOnTop(steps[place]) && steps[0]?.aim.layer !== this.#bestLayer;
    this.#bestLayer = steps[0]?.aim.layer;
    if ((place < 0 || isOvertaken) && steps.length > 0)
      this.moveTo(steps, this.placeAmong(steps), hasStopped ? 'now' : 'at-keyframe');
    else this.#tell();
  }

  #isOnTop(step: Step | undefined): boolean {
    return step !== undefined && step.aim.layer === this.#bestLayer;
  }

  #adaptsUnasked(): boolean {
    const { rendition, playlist = DEFAULT_PLAYLIST } = this.#playback.wants;
    return !!rendition || entryOf(this.#stream().playlists, playlist)?.adaptive !== false;
  }

  #rungs(): Rung[] {
    return rungsOf(this.#stream(), this.#playback.wants);
  }

  /** A layer that it has named is its only step. While that is paused, the nearest stands in. */
  #stepsFor(choice: LayerChoice | undefined, all: readonly Rung[]): Step[] {
    const { layer, maxTemporalLayer } = choice ?? {};
    const isUsable = ({ id }: Rung): boolean => !(nowMs() - (this.#refusedAtMs.get(id) ?? Number.NaN) < UNAVAILABLE_MS);
    const rungs = all.filter((rung) => (rung.isMain && !rung.entry) || isUsable(rung));
    const ranked = rungs.map((rung) => ({ ...rung, isActive: rung.active }));
    const wanted = rungNamed(rungs, layer);
    const named = wanted && nearestActive(ranked, wanted.id);
    const steps = named ? [{ aim: { layer: named.id }, bitrateBps: named.bitrate ?? 0 }] : stepsOf(rungs);
    if (!choice && !this.#adaptsUnasked()) return steps.slice(0, 1);
    if (maxTemporalLayer === undefined) return steps;
    return steps.flatMap(({ aim, bitrateBps }: Step) => {
      if (aim.maxTemporalLayer !== undefined) return aim.maxTemporalLayer < maxTemporalLayer ? { aim, bitrateBps } : [];
      const track = rungs.find(({ id, isMain }) => (aim.layer === undefined ? isMain : id === aim.layer))?.track;
      return {
        aim: { ...aim, maxTemporalLayer },
        bitrateBps: track?.bitrateBps(nowMs(), maxTemporalLayer) ?? bitrateBps,
      };
    });
  }

  #aim(aim: Aim, when: 'at-keyframe' | 'now'): void {
    this.#isBusy = true;
    try {
      this.#playback.takeAim(aim, when);
    } finally {
      this.#isBusy = false;
    }
  }

  #tell(): void {
    for (const watcher of [...this.#watchers]) watcher();
  }
}

function rungNamed(rungs: readonly Rung[], word: string | undefined): Rung | undefined {
  return word === undefined ? word : (rungs.find(({ id }) => id === word) ?? rungs.find(({ name }) => name === word));
}

function isSame(a: Aim, b: Aim): boolean {
  return a.layer === b.layer && a.maxTemporalLayer === b.maxTemporalLayer;
}
