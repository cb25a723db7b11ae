import { AUTOMATIC, type LayerChoice, type LayerState, MAX_TEMPORAL_LAYERS } from '../../../shared/layers.ts';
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
  #choice: LayerChoice = {};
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
      layers: rungs.map(({ track: _, isMain: __, ...report }) => report),
      current: (!aim.isHeld && current?.id) || null,
      automatic: this.#choice.layer === undefined,
    };
  }

  /** Throws a `Refusal`, and then changes nothing. Any id is taken while the stream has no video, and holds once it has. */
  choose({ layer: named, maxTemporalLayer }: LayerChoice): void {
    const layer = named === AUTOMATIC ? undefined : named;
    const rungs = this.#rungs();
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

  /** Finds it another step if its own has gone. */
  review(): void {
    if (this.#isBusy) return;
    const { steps, place } = this.standing();
    const { layer } = this.#playback.present.aim;
    const hasStopped = this.#rungs().some(({ id, active }) => id === layer && !active);
    if (place < 0 && steps.length > 0) this.moveTo(steps, this.placeAmong(steps), hasStopped ? 'now' : 'at-keyframe');
    else this.#tell();
  }

  #rungs(): Rung[] {
    return rungsOf(this.#stream(), this.#playback.wants);
  }

  /** A layer that it has named is its only step. While that is paused, the nearest stands in. */
  #stepsFor({ layer, maxTemporalLayer }: LayerChoice, all: readonly Rung[]): Step[] {
    const isUsable = ({ id }: Rung): boolean => !(nowMs() - (this.#refusedAtMs.get(id) ?? Number.NaN) < UNAVAILABLE_MS);
    const rungs = all.filter((rung) => rung.isMain || isUsable(rung));
    const ranked = rungs.map((rung) => ({ ...rung, isActive: rung.active }));
    const named = rungs.some(({ id }) => id === layer) ? nearestActive(ranked, layer) : undefined;
    const steps = named ? [{ aim: { layer: named.id }, bitrateBps: named.bitrate ?? 0 }] : stepsOf(rungs);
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

function isSame(a: Aim, b: Aim): boolean {
  return a.layer === b.layer && a.maxTemporalLayer === b.maxTemporalLayer;
}
