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
  readonly key: string;
  readonly source: FrameFeed;
  readonly job: TranscodeJob;
  readonly misfit: Misfit;
  readonly outcome: Conversion | Refusal;
  readers: number;
}

/** All that is being transcoded of one stream, and all that would be if it could. Each lasts while someone needs it. */
export class Conversions {
  readonly #options: ConversionsOptions;
  readonly #entries = new Set<Entry>();

  constructor(options: ConversionsOptions) {
    this.#options = options;
  }

  /** `source` is the feed that has the job's input. */
  lease(job: TranscodeJob, misfit: Misfit, source = this.#options.source): Lease {
    const find = (key: string): Entry | undefined =>
      [...this.#entries].find((entry) => entry.key === key && entry.source === source);
    const jobKey = `${keyOfTrack(job.input)} ${JSON.stringify(job.encoding)}`;
    const outcome = find(jobKey)?.outcome ?? this.#start(job, misfit, source);
    const key = outcome instanceof Refusal ? `${jobKey} unavailable` : jobKey;
    const entry = find(key) ?? this.#enter({ key, source, job, misfit, outcome, readers: 0 });
    entry.readers++;
    const release = (): void => {
      if (--entry.readers === 0) this.#remove(entry);
    };
    return { outcome, release };
  }

  /** Ends those of any other track at once, which makes room for their successors. Those of other feeds end with their leases. */
  keepOnly(tracks: readonly FrameTrack[]): void {
    for (const entry of this.#entries)
      if (entry.source === this.#options.source && !tracks.includes(entry.job.input)) this.#remove(entry);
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

  #start(job: TranscodeJob, { reason }: Misfit, source: FrameFeed): Conversion | Refusal {
    const { transcoder, allowsVideo } = this.#options;
    const refusal = (detail: string): Refusal => new Refusal('no-usable-track', detail);
    if (job.kind === 'video' && reason !== 'rendition' && !allowsVideo())
      return refusal('The app has transcodeVideo off.');
    if (!transcoder) return refusal('This relay has no transcoder.');
    return transcoder.obstacle(job.kind) ?? new Conversion(job, source, transcoder);
  }

  #enter(entry: Entry): Entry {
    const { job, misfit, outcome } = entry;
    const facts = { from: job.input.codec, to: job.output.codec, ...explain(job, misfit) };
    if (outcome instanceof Refusal)
      this.#options.log?.warn({ ...facts, obstacle: outcome.message }, 'cannot transcode');
    else this.#options.log?.info(facts, 'transcoding');
    this.#entries.add(entry);
    return entry;
  }

  #remove(entry: Entry): void {
    if (this.#entries.delete(entry) && entry.outcome instanceof Conversion) entry.outcome.close();
  }
}
