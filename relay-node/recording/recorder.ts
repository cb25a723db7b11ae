import type { Logger } from 'pino';
import { MAX_DETAIL_LENGTH } from '../../shared/events.ts';
import { cureFor, type EndReason } from '../../shared/reasons.ts';
import type { RecorderReport } from '../../shared/recording/reports.ts';
import { isOpen } from '../../shared/recording/schedule.ts';
import type { RecordingPlan } from '../../shared/recording/settings.ts';
import { nowMs } from '../net/clock.ts';
import { Selection } from '../stream/conversion/selection.ts';
import type { FrameTrack } from '../stream/frames/frame.ts';
import type { Simulcast } from '../stream/layers/simulcast.ts';
import type { SessionEvent } from '../stream/session-record.ts';
import type { Stream } from '../stream/stream.ts';
import { formatNamed } from './formats.ts';
import { inputsOf, selectFor } from './intake.ts';
import type { Pacer } from './pacer.ts';
import type { Shelf } from './shelf.ts';
import { Shoot } from './shoot.ts';
import type { Take } from './take.ts';

export const RETRY_MS = 2_000;
/** Recordings of one stream that a slow disk has yet to close. No other begins until it has. */
const MAX_CLOSING = 4;

export interface RecorderOptions {
  readonly shelf: Shelf | undefined;
  /** For starts in the middle of a stream, each of which works through seconds of packets. A schedule starts many. */
  readonly pacer?: Pacer;
  readonly log: Logger;
  emit(event: SessionEvent): void;
}

/** What should be recorded now. A change of any of it but the plan's schedule calls for a new recording. */
interface Job {
  readonly stream: Stream;
  readonly plan: RecordingPlan;
  readonly planKey: string;
  /** The tracks, and for a plan that names a layer, the simulcast that it is taken from. */
  readonly inputs: readonly (FrameTrack | Simulcast)[];
}

/** Keeps what is recorded of one path in line with its plans, its schedule and its source, and tells of each change. */
export class Recorder {
  readonly #path: string;
  readonly #options: RecorderOptions;
  readonly #closing = new Set<Take>();
  #stream: Stream;
  #job: Job | undefined;
  #shoot: Shoot | undefined;
  /** It stands until a recording is on the disk again, or the job changes. */
  #failure: (EndReason & { retryAtMs: number }) | undefined;
  #isWaiting = false;

  constructor(stream: Stream, options: RecorderOptions) {
    this.#path = stream.path;
    this.#stream = stream;
    this.#options = options;
  }

  /** It has nothing to do or to wait for. */
  get isIdle(): boolean {
    return !this.#job && this.#closing.size === 0 && (!this.#stream.publisher || this.#stream.plans.length === 0);
  }

  get isClosing(): boolean {
    return this.#closing.size > 0;
  }

  /** Safe to repeat. `stream` may be a new one of the same path. */
  review(stream = this.#stream): void {
    // In the instant between a publisher and the one that takes over.
    if (!stream.source && stream.standbys.length > 0) return;
    this.#stream = stream;
    const job = jobOf(stream, this.#job);
    if (isSamePlan(job, this.#job) && haveSameInputs(job, this.#job)) this.#startIfDue();
    else this.#changeTo(job);
    const isWaiting = this.report().state === 'waiting';
    if (isWaiting && !this.#isWaiting) this.#emit('waiting');
    this.#isWaiting = isWaiting;
  }

  report(): RecorderReport {
    const take = this.#shoot?.take;
    if (this.#failure) return { state: 'error', reason: this.#failure.code, detail: this.#failure.detail };
    if (take?.hasStarted)
      return { state: 'running', recording: take.id, file: take.fileName, detail: this.#shoot?.caveat };
    if (this.#job) return { state: 'starting' };
    return { state: this.isClosing ? 'stopping' : this.#stream.plans.length > 0 ? 'waiting' : 'stopped' };
  }

  #changeTo(job: Job | undefined): void {
    // A conversion that both recordings need runs on between them, or what is in it would be lost.
    const bridge = job && this.#shoot && isSamePlan(job, this.#job) && selectFor(job.stream, job.plan);
    this.#stop();
    this.#job = job;
    this.#failure = undefined;
    this.#startIfDue();
    if (bridge instanceof Selection) bridge.close();
  }

  #startIfDue(): void {
    const job = this.#job;
    const mayStart = this.#failure
      ? nowMs() >= this.#failure.retryAtMs && !this.isClosing
      : this.#closing.size < MAX_CLOSING;
    if (!job?.stream.frames.tracks.length || this.#shoot || !mayStart) return;
    const { pacer } = this.#options;
    if (pacer && isUnderWay(job.stream)) pacer.offer(() => this.#start(job));
    else this.#start(job);
  }

  #start({ stream, plan }: Job): void {
    const { shelf } = this.#options;
    const format = formatNamed(plan.format);
    if (!shelf || !format) {
      const detail = shelf
        ? `This relay does not know the format ${plan.format}.`
        : 'This relay has no recording directory.';
      this.#fail({ code: 'cannot-record', detail }, Number.POSITIVE_INFINITY);
      return;
    }
    const selection = selectFor(stream, plan);
    if (!(selection instanceof Selection)) {
      this.#fail(selection, selection.mayPass ? RETRY_MS : Number.POSITIVE_INFINITY);
    } else {
      const shoot: Shoot = new Shoot({
        ...{ shelf, stream, plan, format, selection },
        onBegun: (take) => void (this.#failure || this.#emit('starting', take)),
        onStarted: (take) => this.#onStarted(take),
        onOver: (take) => void this.#finish(take),
        onFailure: (reason) => this.#onFailure(shoot, reason),
      });
      this.#shoot = shoot;
    }
  }

  #stop(): void {
    const shoot = this.#shoot;
    this.#shoot = undefined;
    shoot?.close();
  }

  #onStarted(take: Take): void {
    if (take !== this.#shoot?.take) return;
    this.#failure = undefined;
    this.#emit('running', take);
  }

  #onFailure(shoot: Shoot, reason: EndReason): void {
    if (shoot !== this.#shoot) {
      this.#announce(reason);
      return;
    }
    this.#fail(reason, RETRY_MS);
    this.#stop();
  }

  #fail(reason: EndReason, retryInMs: number): void {
    if (reason.code !== this.#failure?.code) this.#announce(reason);
    this.#failure = {
      code: reason.code,
      detail: reason.detail.slice(0, MAX_DETAIL_LENGTH),
      retryAtMs: nowMs() + retryInMs,
    };
  }

  /** A recording that ends in an error has that event in place of these two. */
  async #finish(take: Take): Promise<void> {
    const isOrderly = !this.#failure;
    this.#closing.add(take);
    if (isOrderly) this.#emit('stopping', take);
    await take.finish();
    this.#closing.delete(take);
    if (isOrderly) this.#emit('stopped', take);
    this.review();
  }

  #announce({ code: reason, detail }: EndReason): void {
    const recording = this.#shoot?.take.hasStarted ? this.#shoot.take.id : undefined;
    const facts = { path: this.#path, recording, reason, detail: detail.slice(0, MAX_DETAIL_LENGTH) };
    this.#options.log.error(facts, 'recording failed');
    this.#options.emit({ type: 'record-error', ...facts, cure: cureFor(reason) });
  }

  #emit(state: 'waiting' | 'starting' | 'running' | 'stopping' | 'stopped', take?: Take): void {
    const facts = { path: this.#path, recording: take?.id };
    if (state === 'running' || state === 'stopped') this.#options.log.info(facts, `recording ${state}`);
    this.#options.emit({ type: `record-${state}`, ...facts });
  }
}

function isUnderWay(stream: Stream): boolean {
  return stream.trackOf('video')?.clock.epochByArrivalMs !== undefined;
}

/** A source of frames takes a moment to make its tracks known. Until then, they are taken to be those of the last. */
function jobOf(stream: Stream, last: Job | undefined): Job | undefined {
  const plan =
    stream.publisher && !stream.hasStandIn && stream.plans.find(({ schedule }) => isOpen(schedule, Date.now()));
  if (!plan) return undefined;
  const { tracks } = stream.frames;
  const job = {
    stream,
    plan,
    planKey: JSON.stringify({ ...plan, schedule: undefined }),
    inputs: [...inputsOf(tracks, plan), ...(plan.layer && stream.simulcast ? [stream.simulcast] : [])],
  };
  if (tracks.length > 0) return job;
  return isSamePlan(job, last) ? last : undefined;
}

function isSamePlan(job: Job | undefined, other: Job | undefined): boolean {
  return job?.stream === other?.stream && job?.planKey === other?.planKey;
}

function haveSameInputs(job: Job | undefined, other: Job | undefined): boolean {
  const [inputs, others] = [job?.inputs ?? [], other?.inputs ?? []];
  return inputs.length === others.length && inputs.every((track, place) => track === others[place]);
}
