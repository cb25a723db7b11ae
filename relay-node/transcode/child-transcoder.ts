import { availableParallelism, totalmem } from 'node:os';
import type { Logger } from 'pino';
import { Refusal } from '../../shared/refusal.ts';
import type { RelayReport } from '../../shared/reports.ts';
import type { MediaKind } from '../codecs/catalog.ts';
import type { TranscodeJob, TranscodeListener, Transcoder } from '../stream/conversion/transcoder.ts';
import { Installation } from './installation.ts';
import { SupervisedTranscode } from './supervised-transcode.ts';

/** No frame takes this long, nor does loading node-av. */
const PATIENCE_MS = 10_000;
/** So that converting sound takes about half of the CPU at most, and a quarter of the memory. */
const AUDIO_SHARE = { perCore: 32, bytesEach: 100 * 1024 * 1024 } as const;

export interface ChildTranscoderOptions {
  readonly log: Logger;
  /** How many video transcodes may run at once. */
  readonly maxVideo: number;
  /** By default, what suits the machine. */
  readonly maxAudio?: number;
  /** How long a child may go without an answer before it counts as hung. */
  readonly patienceMs?: number;
}

/** Transcodes with node-av, which only its children load: one for each job, so that a crash costs no other. */
export class ChildTranscoder implements Transcoder {
  readonly #log: Logger;
  readonly #patienceMs: number;
  readonly #most: Record<MediaKind, number>;
  readonly #running = { video: new Set<SupervisedTranscode>(), audio: new Set<SupervisedTranscode>() };
  readonly #installation: Installation;

  constructor({ log, maxVideo, maxAudio = audioCapacity(), patienceMs = PATIENCE_MS }: ChildTranscoderOptions) {
    this.#log = log;
    this.#patienceMs = patienceMs;
    this.#most = { video: maxVideo, audio: maxAudio };
    this.#installation = new Installation(log, patienceMs);
  }

  /** Resolves once it is known whether node-av loads. Until then, it is taken to. */
  get checked(): Promise<void> {
    return this.#installation.checked;
  }

  /** Why node-av cannot be used, if it cannot. */
  fault(): string | undefined {
    return this.#installation.fault();
  }

  obstacle(kind: MediaKind): Refusal | undefined {
    const fault = this.#installation.fault();
    if (fault) return new Refusal('no-usable-track', fault, 'cannot-transcode');
    if (this.#running[kind].size < this.#most[kind]) return undefined;
    const cure = kind === 'video' ? 'Raise --max-transcodes' : 'Give it more cores and memory';
    const detail = `The relay is at its limit of ${kind} transcodes, which is ${this.#most[kind]}. ${cure}, or add a relay.`;
    return new Refusal('no-capacity', detail, 'cannot-transcode');
  }

  start(job: TranscodeJob, listener: TranscodeListener): SupervisedTranscode {
    const running = this.#running[job.kind];
    const transcode: SupervisedTranscode = new SupervisedTranscode(job, listener, {
      log: this.#log.child({ from: job.input.codec, to: job.output.codec }),
      patienceMs: this.#patienceMs,
      onClose: () => running.delete(transcode),
    });
    running.add(transcode);
    return transcode;
  }

  report(): NonNullable<RelayReport['transcoding']> {
    const { video, audio } = this.#running;
    return { video: video.size, maxVideo: this.#most.video, audio: audio.size, missing: this.#installation.fault() };
  }

  close(): void {
    this.#installation.close();
    for (const transcode of [...this.#running.video, ...this.#running.audio]) transcode.close();
  }
}

function audioCapacity(): number {
  const memoryBytes = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  return Math.min(AUDIO_SHARE.perCore * availableParallelism(), Math.ceil(memoryBytes / AUDIO_SHARE.bytesEach));
}
