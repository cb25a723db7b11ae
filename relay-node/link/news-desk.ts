import { MAX_LINK_MESSAGE_BYTES } from '../../shared/link.ts';
import {
  type Bulletin,
  MAX_BULLETINS_PER_MESSAGE,
  MAX_SESSIONS_PER_BULLETIN,
  type SessionNews,
  type Topic,
} from '../../shared/session-news.ts';
import { nowMs } from '../net/clock.ts';
import { type Followed, SessionFollower } from './session-follower.ts';

/** However many have subscribed, the relay's object gets about one message in this time, and none while nothing changes. */
export const NEWS_INTERVAL_MS = 250;
/** Leaves room for the bulletin that goes over it. */
const FULL_MESSAGE_BYTES = MAX_LINK_MESSAGE_BYTES / 2;

export interface NewsDeskOptions {
  find(sessionId: string): Followed | undefined;
  isDraining(): boolean;
  /** Returns false if there is no link. */
  send(bulletins: Bulletin[]): boolean;
}

/** Tells the edge what changes for the sessions that have subscribers there. It knows nothing of the others. */
export class NewsDesk {
  readonly #options: NewsDeskOptions;
  readonly #followers = new Map<string, SessionFollower>();
  #timer: NodeJS.Timeout | undefined;

  constructor(options: NewsDeskOptions) {
    this.#options = options;
  }

  /** The next bulletin has all that there is to say of these topics, and of those of earlier subscribers. */
  subscribe(session: Followed, topics: readonly Topic[]): void {
    const follower = this.#followers.get(session.id) ?? new SessionFollower(session);
    this.#followers.set(session.id, follower);
    follower.addSubscriber(topics);
    this.#timer ??= setInterval(() => this.#publish(), NEWS_INTERVAL_MS);
  }

  unsubscribe(sessionIds: readonly string[]): void {
    for (const id of sessionIds) {
      this.#followers.get(id)?.close();
      this.#followers.delete(id);
    }
    if (this.#followers.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** For when the sessions have ended, and the link has not. */
  close(): void {
    this.#publish();
    this.unsubscribe([...this.#followers.keys()]);
  }

  #publish(): void {
    const { find, isDraining, send } = this.#options;
    const now = { atMs: nowMs(), isDraining: isDraining() };
    const byText = new Map<string, Bulletin[]>();
    const ended: string[] = [];
    for (const [id, follower] of this.#followers) {
      const news = follower.collect(find(id), now);
      if (news) file(byText, id, news);
      if (news?.ended) ended.push(id);
    }
    // The edge's subscribers do not outlast a link. They subscribe again, and are then told everything.
    const isTold = inMessages([...byText.values()].flat()).every(send);
    this.unsubscribe(isTold ? ended : [...this.#followers.keys()]);
  }
}

function file(byText: Map<string, Bulletin[]>, sessionId: string, news: SessionNews): void {
  const text = JSON.stringify(news);
  const alike = byText.get(text) ?? [];
  const last = alike.at(-1);
  if (last && last.sessionIds.length < MAX_SESSIONS_PER_BULLETIN) last.sessionIds.push(sessionId);
  else byText.set(text, [...alike, { sessionIds: [sessionId], news }]);
}

function inMessages(bulletins: readonly Bulletin[]): Bulletin[][] {
  const messages: Bulletin[][] = [];
  let bytes = 0;
  for (const bulletin of bulletins) {
    const last = messages.at(-1);
    if (last && last.length < MAX_BULLETINS_PER_MESSAGE && bytes < FULL_MESSAGE_BYTES) {
      last.push(bulletin);
    } else {
      messages.push([bulletin]);
      bytes = 0;
    }
    bytes += JSON.stringify(bulletin).length;
  }
  return messages;
}
