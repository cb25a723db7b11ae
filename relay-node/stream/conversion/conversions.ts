import type { Logger } from 'pino';
import { Refusal } from '../../../shared/refusal.ts';
import type { ConversionReport } from '../../../shared/reports.ts';
import { type FrameTrack, keyOfTrack } from '../frames/frame.ts';
import type { FrameFeed } from '../frames/frame-view.ts';
import { Conversion } from './conversion.ts';
import { explain } from './explanation.ts';
import type { Misfit } from './needs.ts';
import type { TranscodeJob, Transcoder } from './transcoder.ts';

export interface ConversionsOptions {
  readonly source: FrameFeed;
  readonly transcoder: Transcoder | undefined;
  readonly log: Logger | undefined;
  /** Whether video may be transcoded without a rendition that asks for it. */
  allowsVideo(): boolean;
}

/** A reader's claim on a conversion, which is running or else cannot. */
export interface Lease {
  readonly outcome: Conversion | Refusal;
  /** To be called once. */
  release(): void;
}

interface Entry {
  readonly job: TranscodeJob;
  readonly misfit: Misfit;
  readonly outcome: Conversion | Refusal;
  readers: number;
}

/** All that is being transcoded of one stream, and all that would be if it could. Each lasts while someone needs it. */
export class Conversions {
  readonly #options: ConversionsOptions;
  readonly #entries = new Map<string, Entry>();

  constructor(options: ConversionsOptions) {
    this.#options = options;
  }

  /** With the same means and rules. */
  forAnother(source: FrameFeed): Conversions {
    return new Conversions({ ...this.#options, source });
  }

  lease(job: TranscodeJob, misfit: Misfit): Lease {
    const jobKey = `${keyOfTrack(job.input)} ${JSON.stringify(job.encoding)}`;
    const outcome = this.#entries.get(jobKey)?.outcome ?? this.#start(job, misfit);
    const key = outcome instanceof Refusal ? `${jobKey} unavailable` : jobKey;
    const entry = this.#entries.get(key) ?? this.#enter(key, { job, misfit, outcome, readers: 0 });
    entry.readers++;
    const release = (): void => {
      if (--entry.readers === 0 && this.#entries.get(key) === entry) this.#remove(key);
    };
    return { outcome, release };
  }

  /** Ends those of any other track at once, which makes room for the ones that will replace them. */
  keepOnly(tracks: readonly FrameTrack[]): void {
    for (const [key, { job }] of this.#entries) if (!tracks.includes(job.input)) this.#remove(key);
  }

  report(): ConversionReport[] {
    return Array.from(this.#entries.values(), ({ job, misfit, outcome, readers }) => {
      const { state, restarts, trouble } =
        outcome instanceof Refusal
          ? { state: 'unavailable', restarts: 0, trouble: outcome.message }
          : outcome.transcode;
      const { cause, cure } = explain(job, misfit);
      const { reason, rendition } = misfit;
      const detail = trouble ? `${cause} ${trouble}` : cause;
      return {
        kind: job.kind,
        from: job.input.codec,
        to: job.output.codec,
        rendition,
        state,
        reason,
        detail,
        cure,
        readers,
        restarts,
      };
    });
  }

  #start(job: TranscodeJob, { reason }: Misfit): Conversion | Refusal {
    const { source, transcoder, allowsVideo } = this.#options;
    const refusal = (detail: string): Refusal => new Refusal('no-usable-track', detail);
    if (job.kind === 'video' && reason !== 'rendition' && !allowsVideo())
      return refusal('The app has transcodeVideo off.');
    if (!transcoder) return refusal('This relay has no transcoder.');
    return transcoder.obstacle(job.kind) ?? new Conversion(job, source, transcoder);
  }

  #enter(key: string, entry: Entry): Entry {
    const { job, misfit, outcome } = entry;
    const facts = { from: job.input.codec, to: job.output.codec, ...explain(job, misfit) };
    if (outcome instanceof Refusal)
      this.#options.log?.warn({ ...facts, obstacle: outcome.message }, 'cannot transcode');
    else this.#options.log?.info(facts, 'transcoding');
    this.#entries.set(key, entry);
    return entry;
  }

  #remove(key: string): void {
    const outcome = this.#entries.get(key)?.outcome;
    this.#entries.delete(key);
    if (outcome instanceof Conversion) outcome.close();
  }
}
