import type { Logger } from 'pino';
import type { TrackStatus } from '../../shared/channels.ts';
import { cureFor, type EndReason } from '../../shared/reasons.ts';
import { nowMs, toSystemMs } from '../net/clock.ts';
import { STALL_MS } from './alignment.ts';
import type { ChannelTrack } from './channel-track.ts';

interface Verdict extends Pick<TrackStatus, 'reason' | 'detail' | 'cure'> {
  readonly state: 'live' | 'starting' | 'stalled' | 'lacking' | 'missing';
}

/** What is known of a track's source. */
interface SourceFacts {
  /** On the channel's line of time. */
  readonly hasPlace: boolean;
  readonly trouble: EndReason | undefined;
}

/** How one track of a channel fares, for the log and the API. */
export class TrackState {
  /** When it was last found live. */
  liveAtMs = Number.NEGATIVE_INFINITY;
  readonly #log: Logger;
  #verdict: Verdict = { state: 'missing' };
  #sinceMs = nowMs();

  constructor(log: Logger) {
    this.#log = log;
  }

  get isLive(): boolean {
    return this.#verdict.state === 'live';
  }

  judge(track: ChannelTrack, source: SourceFacts, atMs: number): void {
    const before = this.#verdict;
    this.#verdict = verdictOn(track, source, atMs);
    const { state, detail } = this.#verdict;
    if (state === 'live') this.liveAtMs = atMs;
    if (state === before.state) return;
    this.#sinceMs = atMs;
    if (state !== 'starting') this.#log.info({ state, detail }, "a channel's track has changed");
  }

  report({ order: { name, stream, kind }, track, isPresent }: ChannelTrack): TrackStatus {
    const since = new Date(toSystemMs(this.#sinceMs)).toISOString();
    return { name, stream, kind, since, codec: isPresent ? track?.codec : undefined, ...this.#verdict };
  }
}

function verdictOn(track: ChannelTrack, { hasPlace, trouble }: SourceFacts, atMs: number): Verdict {
  const { isPresent, lack, heardAtMs, order } = track;
  if (isPresent && hasPlace) return { state: 'live' };
  if (isPresent && atMs - heardAtMs < STALL_MS) return { state: 'starting' };
  if (isPresent) {
    const detail = `${order.stream} has a publisher, which sends nothing.`;
    return { state: 'stalled', reason: 'went-silent', detail, cure: 'Check the publisher and its network.' };
  }
  if (lack) return { state: 'lacking', reason: lack.code, detail: lack.detail, cure: cureFor(lack.code) };
  if (!trouble) return { state: 'missing', reason: 'not-publishing', detail: `Nobody is publishing ${order.stream}.` };
  // A refusal of the edge names its own cure.
  const cure = trouble.code === 'origin-failed' ? cureFor(trouble.code) : undefined;
  return { state: 'missing', reason: trouble.code, detail: `${order.stream}: ${trouble.detail}`, cure };
}
