import type { Logger } from 'pino';
import { Attempts } from '../feeds/attempts.ts';
import { nowMs } from '../net/clock.ts';
import type { Transcode, TranscodeJob, TranscodeListener } from '../stream/conversion/transcoder.ts';
import type { Frame } from '../stream/frames/frame.ts';
import { UnbrokenAudio } from '../stream/frames/unbroken-audio.ts';
import { Backlog } from './backlog.ts';
import { Child, TRANSCODER } from './child-process.ts';
import type { Output, Result } from './messages.ts';

/**
 * Enough to keep a child busy. The rest wait in the backlog, where they can still be skipped. Sound costs so little that
 * on a full machine it is the turns of the two processes that it waits for.
 */
const MAX_IN_FLIGHT = { video: 8, audio: 64 } as const;
const TROUBLE_IS_NEWS_MS = 30_000;
/** No two pictures may share a millisecond. */
const MIN_STEP_MS = 1;
const BEHIND = 'The transcoder fell behind, and skipped to live. It needs more CPU, a smaller size or a faster preset.';

export interface SupervisionOptions {
  readonly log: Logger;
  readonly patienceMs: number;
  onClose(): void;
}

/** The life of one child. */
interface Run {
  readonly child: Child;
  readonly backlog: Backlog;
  readonly inFlight: Frame[];
  isReady: boolean;
  awaitsKeyframe: boolean;
}

/** One job in a child of its own, which is replaced when it dies or hangs. What comes while there is none is dropped. */
export class SupervisedTranscode implements Transcode {
  readonly #job: TranscodeJob;
  readonly #listener: TranscodeListener;
  readonly #options: SupervisionOptions;
  readonly #attempts = new Attempts(() => this.#restart());
  readonly #audio = new UnbrokenAudio((frame) => this.#emit(frame));
  #run: Run | undefined;
  #state: Transcode['state'] = 'starting';
  #restarts = 0;
  #trouble: { text: string; atMs: number } | undefined;
  #lastPictureMs = Number.NEGATIVE_INFINITY;
  #isClosed = false;

  constructor(job: TranscodeJob, listener: TranscodeListener, options: SupervisionOptions) {
    this.#job = job;
    this.#listener = listener;
    this.#options = options;
    this.#start();
  }

  get state(): Transcode['state'] {
    return this.#state;
  }

  get restarts(): number {
    return this.#restarts;
  }

  get trouble(): string | undefined {
    const isNews = this.#state === 'restarting' || nowMs() - (this.#trouble?.atMs ?? 0) < TROUBLE_IS_NEWS_MS;
    return isNews ? this.#trouble?.text : undefined;
  }

  get pid(): number | undefined {
    return this.#run?.child.pid;
  }

  write(frame: Frame): void {
    const run = this.#run;
    if (!run) return;
    const { backlog } = run;
    const atMs = nowMs();
    if (backlog.hasGap && this.#job.kind === 'video' && !frame.setup) {
      for (const recalled of this.#listener.recall()) backlog.add(recalled, atMs);
      backlog.skipToLive(atMs);
    } else if (backlog.add(frame, atMs) || (run.isReady && backlog.skipIfLate(atMs))) this.#note(BEHIND);
    this.#feed(run);
  }

  requestKeyframe(): void {
    const run = this.#run;
    if (!run || run.awaitsKeyframe) return;
    run.awaitsKeyframe = true;
    run.child.send({ type: 'keyframe' });
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#attempts.close();
    this.#run?.child.close();
    this.#run = undefined;
    this.#options.onClose();
  }

  #start(): void {
    const child: Child = new Child(
      TRANSCODER,
      {
        onReady: () => this.#onReady(run),
        onResult: (result) => this.#onResult(run, result),
        onEnd: (cause) => this.#onEnd(cause),
      },
      this.#options.patienceMs,
    );
    const run: Run = { child, backlog: new Backlog(), inFlight: [], isReady: false, awaitsKeyframe: true };
    this.#run = run;
  }

  #restart(): void {
    this.#restarts++;
    this.#start();
  }

  #onReady(run: Run): void {
    run.isReady = true;
    run.backlog.forgive(nowMs());
    run.child.send({ type: 'job', job: this.#job });
    this.#feed(run);
  }

  #feed({ child, backlog, inFlight, isReady }: Run): void {
    while (isReady && inFlight.length < MAX_IN_FLIGHT[this.#job.kind]) {
      const next = backlog.take();
      if (!next) return;
      inFlight.push(next.frame);
      child.send({ type: 'frame', input: next.input });
    }
  }

  #onResult(run: Run, { outputs, damage }: Result): void {
    const cause = run.inFlight.shift();
    if (!cause) return;
    this.#feed(run);
    if (damage) this.#note(`The decoder rejected a frame: ${damage}.`);
    if (outputs.length > 0 && this.#state !== 'running') {
      this.#state = 'running';
      this.#attempts.noteLive();
    }
    for (const output of outputs) {
      if (output.setup) run.awaitsKeyframe = false;
      this.#place(output, cause.capturedAtMs - Math.max(0, cause.decodeMs - output.presentMs));
    }
  }

  /** On one line with what earlier children made. */
  #place(output: Output, capturedAtMs: number): void {
    const { kind, output: track } = this.#job;
    if (kind === 'audio') {
      this.#audio.add(track, output, output.presentMs, capturedAtMs);
      return;
    }
    const atMs = Math.max(output.presentMs, this.#lastPictureMs + MIN_STEP_MS);
    this.#lastPictureMs = atMs;
    this.#emit({ ...output, track, decodeMs: atMs, presentMs: atMs, capturedAtMs });
  }

  /** A reader may close it on any frame. */
  #emit(frame: Frame): void {
    if (!this.#isClosed) this.#listener.onFrame(frame);
  }

  #onEnd(cause: string): void {
    const detail = `The transcoder ${cause}.`;
    this.#run = undefined;
    this.#state = 'restarting';
    this.#trouble = { text: detail, atMs: nowMs() };
    this.#options.log.warn({ detail }, 'a transcoder stopped, and will restart');
    this.#attempts.noteEnd({ code: 'cannot-transcode', detail });
  }

  /** What keeps happening is logged once. */
  #note(text: string): void {
    if (!this.trouble) this.#options.log.warn({ detail: text }, 'a transcoder is in trouble');
    this.#trouble = { text, atMs: nowMs() };
  }
}
