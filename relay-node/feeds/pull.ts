import type { FeedReport } from '../../shared/feeds.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { endReasonOf } from '../../shared/refusal.ts';
import { nowMs } from '../net/clock.ts';
import type { Admitted, Connection, Dialler, Gate } from '../servers/connection.ts';
import { tellOfFailedPull } from '../stream/messages/origin-notices.ts';
import type { StreamTable } from '../stream/stream-table.ts';
import { Attempts } from './attempts.ts';

/** How often it looks whether the name is free, while someone else publishes it here. */
const TAKEN_RECHECK_MS = 1_000;
const PROGRESS_CHECK_MS = 200;
const PLAYED: EndReason = { code: 'stream-ended', detail: 'It is set to play once, and has been played.' };

export interface PullOptions {
  readonly gate: Gate;
  readonly streams: StreamTable;
  readonly dial: Dialler;
}

/** Keeps one path pulled from its origin, which may be files. Each attempt asks the edge for the name and a URL, as a publisher would. */
export class Pull {
  readonly #path: string;
  readonly #options: PullOptions;
  readonly #attempts = new Attempts(() => void this.#attempt());
  /** Which of the origin's URLs is next. */
  #place = 0;
  #kind: 'origin' | 'file' = 'origin';
  #shownUrl: string | undefined;
  #current: { seat: Admitted; connection: Connection; progress: NodeJS.Timeout } | undefined;
  /** Nothing until it has been. */
  #wasLiveAtMs: number | undefined;
  #closedFor: EndReason | undefined;

  constructor(path: string, options: PullOptions) {
    this.#path = path;
    this.#options = options;
    this.#attempts.retryIn(0);
  }

  /** It must then be left to reach its end, since it will get no second chance. */
  get playsOnce(): boolean {
    return this.#current?.seat.origin?.files?.loop === false;
  }

  report(): Omit<FeedReport, 'relay'> {
    const { connection } = this.#current ?? {};
    const carried = { bytes: connection?.statistics().bytesReceived, ...connection?.progress?.() };
    return { kind: this.#kind, path: this.#path, url: this.#shownUrl, ...this.#attempts.report(), ...carried };
  }

  /** Ends any pause between attempts. */
  hurry(): void {
    if (this.#attempts.report().state === 'retrying') this.#attempts.retryIn(0);
  }

  close(reason: EndReason): void {
    this.#closedFor = reason;
    this.#attempts.close();
    this.#current?.seat.close(reason);
  }

  async #attempt(): Promise<void> {
    const { gate, streams, dial } = this.#options;
    if (streams.find(this.#path)?.publisher) return this.#attempts.retryIn(TAKEN_RECHECK_MS);
    let dialled: Connection | undefined;
    let hasEnded = false;
    const connection: Connection = {
      get remoteAddress() {
        return dialled?.remoteAddress ?? null;
      },
      get heardAtMs() {
        return dialled?.heardAtMs ?? nowMs();
      },
      statistics: () => dialled?.statistics() ?? {},
      progress: () => dialled?.progress?.() ?? {},
      close: (reason) => {
        if (hasEnded) return;
        hasEnded = true;
        dialled?.close(reason);
        this.#onEnded(reason);
      },
    };
    try {
      const seat = await gate.admit({ form: 'origin', path: this.#path, attempt: this.#place }, undefined, connection);
      if (hasEnded) return;
      if (this.#closedFor || !seat.origin)
        return seat.close(this.#closedFor ?? { code: 'internal', detail: 'It has no URL.' });
      this.#kind = seat.origin.files ? 'file' : 'origin';
      this.#shownUrl = seat.origin.shownUrl;
      this.#current = { seat, connection, progress: setInterval(() => this.#checkProgress(), PROGRESS_CHECK_MS) };
      dialled = dial.pull(seat.origin, seat);
    } catch (error) {
      connection.close(endReasonOf(error));
    }
  }

  /** It is live once it has brought media, since a server may agree to play a stream that it lacks. */
  #checkProgress(): void {
    const stream = this.#options.streams.find(this.#path);
    if (!stream?.frames.tracks.length || stream.hasStandIn) return;
    clearInterval(this.#current?.progress);
    this.#attempts.noteLive();
  }

  #onEnded(reason: EndReason): void {
    const wasLive = this.#attempts.report().state === 'live';
    const hasFallback = !wasLive && this.#current?.seat.origin?.isLast === false;
    const isOver = reason.code === 'already-played' || (this.playsOnce && reason.code === 'stream-ended');
    clearInterval(this.#current?.progress);
    this.#current = undefined;
    this.#place = hasFallback ? this.#place + 1 : 0;
    this.#attempts.noteEnd(reason, hasFallback);
    if (!isOver && !this.#closedFor) tellOfFailedPull(this.#options.streams.find(this.#path), this.#attempts.report());
    if (isOver) this.#kind = 'file';
    if (wasLive) this.#wasLiveAtMs = nowMs();
    else if (!hasFallback && !this.#closedFor) queueMicrotask(() => this.#dismissViewers(reason));
  }

  /** Those of a stream that never started are told at once. Those of one that broke off wait as for any publisher. */
  #dismissViewers({ code }: EndReason): void {
    const stream = this.#options.streams.find(this.#path);
    if (!stream || stream.source || stream.copy || stream.fallback) return;
    const { waitForPublisher, publisherWaitMs } = stream.policy;
    if (waitForPublisher) this.#wasLiveAtMs ??= nowMs();
    if (nowMs() - (this.#wasLiveAtMs ?? Number.NEGATIVE_INFINITY) < publisherWaitMs) return;
    // The detail would name the origin, which viewers are not meant to know.
    const failed = { code: 'origin-failed', detail: `Its origin could not be pulled (${code}).` } as const;
    stream.dismissReaders(code === 'already-played' ? PLAYED : failed);
  }
}
