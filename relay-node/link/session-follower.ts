import { SOURCE_LAYER } from '../../shared/layers.ts';
import { type SessionNews, type Topic, UNSEEN_END } from '../../shared/session-news.ts';
import type { WebRtcSession } from '../servers/webrtc/session.ts';

/** The count is looked at once in each such period, by all followers together, so that they share a bulletin. */
export const VIEWER_COUNT_PERIOD_MS = 5_000;
/** The viewers of a relay that drains are sent away over this time, so that they do not all come back at once. */
export const LEAVING_SPREAD_MS = 5_000;

/** A session that has yet to be answered has no video. */
export type Followed = Pick<WebRtcSession, 'id' | 'stream' | 'endedBy'> & Partial<Pick<WebRtcSession, 'video'>>;

/** What the subscribers of one session have been told, and so what is news to them. */
export class SessionFollower {
  readonly #topics = new Set<Topic>();
  #session: Followed;
  #told: SessionNews = {};
  #countedInPeriod: number | undefined;
  #areLayersNews = true;
  /** A lone layer learns its size from its first keyframe, and no watcher is told. */
  #awaitsSize = false;
  #stopWatching: (() => void) | undefined;
  #leavesAtMs: number | undefined;

  constructor(session: Followed) {
    this.#session = session;
  }

  addSubscriber(topics: readonly Topic[]): void {
    for (const topic of topics) this.#topics.add(topic);
    this.#told = {};
    this.#countedInPeriod = undefined;
    this.#areLayersNews = true;
  }

  /** `session` is the one that has the id now: an answer puts another in the place of the first. */
  collect(session: Followed | undefined, now: { atMs: number; isDraining: boolean }): SessionNews | undefined {
    if (!session) return { ended: this.#session.endedBy ?? UNSEEN_END };
    this.#session = session;
    const news = {
      active: this.#ifChanged('active', this.#topics.has('active') ? isLive(session) : undefined),
      layers: this.#topics.has('layers') ? this.#layers() : undefined,
      viewers: this.#ifChanged('viewers', this.#topics.has('viewers') ? this.#viewers(now.atMs) : undefined),
      leaving: this.#ifChanged('leaving', now.isDraining ? this.#leaving(now.atMs) : undefined),
    };
    return (news.active ?? news.layers ?? news.viewers ?? news.leaving) === undefined ? undefined : news;
  }

  close(): void {
    this.#stopWatching?.();
    this.#stopWatching = undefined;
  }

  #ifChanged<Part extends keyof SessionNews>(part: Part, value: SessionNews[Part]): SessionNews[Part] | undefined {
    if (value === undefined || value === this.#told[part]) return undefined;
    this.#told[part] = value;
    return value;
  }

  #layers(): SessionNews['layers'] {
    const video = this.#areLayersNews || this.#awaitsSize ? this.#session.video : undefined;
    if (!video) return undefined;
    this.#stopWatching ??= video.layers.watch(() => {
      this.#areLayersNews = true;
    });
    const state = video.layers.state();
    this.#awaitsSize = state.layers.some(({ id, height }) => id === SOURCE_LAYER && height === undefined);
    if (this.#awaitsSize && !this.#areLayersNews) return undefined;
    this.#areLayersNews = false;
    return { ...state, section: video.section };
  }

  #viewers(atMs: number): number | undefined {
    const period = Math.floor(atMs / VIEWER_COUNT_PERIOD_MS);
    if (period === this.#countedInPeriod) return undefined;
    this.#countedInPeriod = period;
    return this.#session.stream.viewersInAll;
  }

  /** Where the stream comes from this relay, its viewers have nowhere better to go, and stay until the end. */
  #leaving(atMs: number): true | undefined {
    this.#leavesAtMs ??= atMs + Math.random() * LEAVING_SPREAD_MS;
    return (this.#session.stream.copy && atMs >= this.#leavesAtMs) || undefined;
  }
}

function isLive({ stream }: Followed): boolean {
  return stream.source?.heardAtMs !== undefined;
}
