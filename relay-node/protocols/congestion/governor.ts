// Which of a few bitrates a viewer gets. It goes down only when its link has been seen full, and up only when the link has been
// seen to carry more. The gap between the two, and a wait that doubles after each step up that did not last, keep it from flapping.

/** Of the link's capacity, for what a step takes. */
const SHARE = {
  kept: 0.95,
  chosen: 0.85,
  /** Too much to wait for a keyframe. */
  urgent: 1.3,
  /** The picture has stopped then, and a keyframe has to pass a link that is still draining. */
  chosenUrgently: 0.7,
  hopeless: 1.45,
} as const;
/** Of a step's bitrate: what a probe sends, and what must arrive. */
const PROBE = { sent: 1.25, needed: 1.1 } as const;
/** If this much of a probe arrives, the link may have more to give. */
const PASSED_SHARE = 0.94;
/** Added to a step that is probed for. On a slow link, its first keyframe would otherwise hold the picture up for a second. */
const HEADROOM = { share: 0.4, mostBps: 130_000 } as const;
/** A probe goes no further above what is known to pass, since one that fails delays the picture and the sound. */
const MAX_PROBE_FACTOR = 2;
const LEAST_PROBE_BPS = 150_000;
/** The wait before a probe doubles while they fail. */
const PROBE_WAIT_MS = { least: 2_000, most: 6_000 } as const;
/** A step up that is given up within `withinMs` has failed. The wait after it doubles each time. */
const RELAPSE = { withinMs: 15_000, leastWaitMs: 6_000, mostWaitMs: 120_000 } as const;
/** A viewer that cannot be probed is tried on the next step, which costs it more if that fails. */
const BLIND_WAIT_MS = 10_000;
/** A full link is borne this long for the sake of a step down that waits for its keyframe. */
const KEYFRAME_WAIT_MS = 1_200;
/**
 * How long a link must keep falling short, without a longer break: for a step down that is not urgent, since one keyframe can do
 * as much, and for video to be held back.
 */
const SHORTFALL = { stepMs: 600, holdMs: 2_000, breakMs: 1_800 } as const;

/** The choices at one moment. Bitrates are of whole packets. */
export interface Standing {
  /** Best first. */
  readonly stepsBps: readonly number[];
  /** Among the steps. One past the last means that video is held back. */
  readonly place: number;
  /** It is that of another step while the one at `place` waits for a keyframe. */
  readonly sendingBps: number;
  /** There is sound that would gain by holding video back. */
  readonly mayHold: boolean;
}

export interface Move {
  readonly place: number;
  /** What is being sent should stop now, and not at the next keyframe. */
  readonly isUrgent: boolean;
}

export class Governor {
  #capacityBps: number | undefined;
  #probe = { atMs: 0, waitMs: PROBE_WAIT_MS.least as number };
  #climb = { atMs: Number.NEGATIVE_INFINITY, relapses: 0 };
  #movedAtMs = Number.NEGATIVE_INFINITY;
  #shortfall: { sinceMs: number; atMs: number } | undefined;

  /** As last measured. Nothing for a link that has carried all that it was given. */
  get capacityBps(): number | undefined {
    return this.#capacityBps;
  }

  /** The best step for what is known of the link, or else the lowest. */
  placeAmong(stepsBps: readonly number[], share: number = SHARE.chosen): number {
    const place = stepsBps.findIndex((bps) => bps <= share * (this.#capacityBps ?? Number.POSITIVE_INFINITY));
    return place < 0 ? stepsBps.length - 1 : place;
  }

  onFull(capacityBps: number, { stepsBps, place, sendingBps, mayHold }: Standing, nowMs: number): Move | undefined {
    const aimedBps = stepsBps[place] ?? 0;
    this.#capacityBps = capacityBps;
    const keptBps = SHARE.kept * capacityBps;
    if (Math.max(aimedBps, sendingBps) <= keptBps) return undefined;
    this.#probe.atMs = Math.max(this.#probe.atMs, nowMs + PROBE_WAIT_MS.least);
    const isUrgent = sendingBps > SHARE.urgent * capacityBps;
    if (place < stepsBps.length - 1 && aimedBps > keptBps) {
      if (!isUrgent && this.#noteShortfall(nowMs) < SHORTFALL.stepMs) return undefined;
      const fitting = this.placeAmong(stepsBps, isUrgent ? SHARE.chosenUrgently : SHARE.chosen);
      return this.#descend(Math.max(place + 1, fitting), isUrgent, nowMs);
    }
    if (sendingBps > aimedBps)
      return isUrgent || nowMs - this.#movedAtMs > KEYFRAME_WAIT_MS ? { place, isUrgent: true } : undefined;
    if (!mayHold || sendingBps < SHARE.hopeless * capacityBps) return undefined;
    return this.#noteShortfall(nowMs) >= SHORTFALL.holdMs ? this.#descend(place + 1, true, nowMs) : undefined;
  }

  /** The bitrate to probe at now, if any. `onProbed` must follow. */
  probeWanted({ stepsBps, place, sendingBps }: Standing, nowMs: number): number | undefined {
    if (place === 0 || nowMs < this.#probe.atMs || sendingBps > (stepsBps[place] ?? 0)) return undefined;
    const knownBps = Math.max(this.#capacityBps ?? 0, stepsBps[place] ?? 0);
    const mostBps = Math.max(LEAST_PROBE_BPS, MAX_PROBE_FACTOR * knownBps);
    const wantedBps = stepsBps.slice(0, place).map((bps) => PROBE.sent * withHeadroom(bps));
    return Math.max(LEAST_PROBE_BPS, wantedBps.find((bps) => bps <= mostBps) ?? mostBps);
  }

  onProbed(sentBps: number, deliveredBps: number, { stepsBps, place }: Standing, nowMs: number): Move | undefined {
    const hasPassed = deliveredBps >= PASSED_SHARE * sentBps;
    const { waitMs } = this.#probe;
    this.#capacityBps = hasPassed ? Math.max(deliveredBps, this.#capacityBps ?? 0) : deliveredBps;
    this.#probe = hasPassed
      ? { atMs: nowMs, waitMs: PROBE_WAIT_MS.least }
      : { atMs: nowMs + waitMs, waitMs: Math.min(PROBE_WAIT_MS.most, 2 * waitMs) };
    const best = stepsBps.findIndex((bps) => PROBE.needed * withHeadroom(bps) <= deliveredBps);
    return best >= 0 && best < place ? this.#ascend(best, nowMs) : undefined;
  }

  /** In place of a probe. */
  trialWanted({ place }: Standing, nowMs: number): Move | undefined {
    if (place === 0 || nowMs < Math.max(this.#probe.atMs, this.#movedAtMs + BLIND_WAIT_MS)) return undefined;
    this.#capacityBps = undefined;
    return this.#ascend(place - 1, nowMs);
  }

  /** Returns how long it has lasted. */
  #noteShortfall(nowMs: number): number {
    const last = this.#shortfall;
    const sinceMs = last && nowMs - last.atMs < SHORTFALL.breakMs ? last.sinceMs : nowMs;
    this.#shortfall = { sinceMs, atMs: nowMs };
    return nowMs - sinceMs;
  }

  #ascend(place: number, nowMs: number): Move {
    this.#movedAtMs = this.#climb.atMs = nowMs;
    return { place, isUrgent: false };
  }

  #descend(place: number, isUrgent: boolean, nowMs: number): Move {
    // Further steps down in one slide are one relapse.
    if (this.#climb.atMs === this.#movedAtMs) {
      const relapses = nowMs - this.#climb.atMs < RELAPSE.withinMs ? this.#climb.relapses + 1 : 0;
      const waitMs = relapses > 0 ? Math.min(RELAPSE.mostWaitMs, RELAPSE.leastWaitMs * 2 ** (relapses - 1)) : 0;
      this.#climb.relapses = relapses;
      this.#probe = { atMs: Math.max(this.#probe.atMs, nowMs + waitMs), waitMs: PROBE_WAIT_MS.least };
    }
    this.#movedAtMs = nowMs;
    this.#shortfall = undefined;
    return { place, isUrgent };
  }
}

function withHeadroom(stepBps: number): number {
  return stepBps + Math.min(HEADROOM.mostBps, HEADROOM.share * stepBps);
}
