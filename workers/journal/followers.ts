import type { Caller } from '../../shared/api/access.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { EventFilter, EventTable, StoredEvent } from './event-table.ts';

const MAX_FOLLOWERS = 256;
const MAX_FOLLOWERS_PER_KEY = 32;
/** Keeps proxies from closing the stream, and shows when its reader has gone. */
const HEARTBEAT_MS = 10_000;
/** Then the reader connects again, and its key is checked again. */
const MAX_LIFETIME_MS = 3600 * 1000;
const EVENTS_PER_WRITE = 100;

interface Follower {
  readonly keyId: string;
  wake(): void;
  hangUp(): void;
}

/** The open server-sent event streams. Each reads the table at its own pace, so a slow one holds no backlog. */
export class Followers {
  readonly #table: EventTable;
  readonly #followers = new Set<Follower>();

  constructor(table: EventTable) {
    this.#table = table;
  }

  add(caller: Caller, filter: EventFilter, after = Number.POSITIVE_INFINITY): ReadableStream {
    const own = [...this.#followers].filter(({ keyId }) => keyId === caller.id);
    if (this.#followers.size >= MAX_FOLLOWERS || own.length >= MAX_FOLLOWERS_PER_KEY) {
      const limit = `${MAX_FOLLOWERS_PER_KEY} event streams for a key, and ${MAX_FOLLOWERS} in all`;
      throw new Refusal('no-capacity', `There is a limit of ${limit}. Close one first.`);
    }
    const { readable, writable } = new IdentityTransformStream();
    // A write fails once the reader has gone, which is how this usually ends.
    this.#feed(writable.getWriter(), caller, filter, Math.min(after, this.#table.position)).catch(() => {});
    return readable;
  }

  wake(): void {
    for (const follower of this.#followers) follower.wake();
  }

  hangUpOn(keyId: string): void {
    for (const follower of this.#followers) if (follower.keyId === keyId) follower.hangUp();
  }

  async #feed(writer: WritableStreamDefaultWriter, caller: Caller, filter: EventFilter, from: number): Promise<void> {
    let resume: (() => void) | undefined;
    let abandonWrite: (() => void) | undefined;
    const follower: Follower = {
      keyId: caller.id,
      wake: () => resume?.(),
      hangUp: () => {
        this.#followers.delete(follower);
        abandonWrite?.();
        follower.wake();
      },
    };
    const keyLifeMs = caller.expiresAt ? Date.parse(caller.expiresAt) - Date.now() : MAX_LIFETIME_MS;
    const lifeTimer = setTimeout(follower.hangUp, Math.min(keyLifeMs, MAX_LIFETIME_MS));
    const write = (text: string): Promise<void> =>
      new Promise((resolve, reject) => {
        // A reader that has stalled would keep the write waiting for ever.
        abandonWrite = resolve;
        writer.write(new TextEncoder().encode(text)).then(resolve, reject);
      });
    let heartbeatDue = false;
    const heartbeat = setInterval(() => {
      heartbeatDue = true;
      follower.wake();
    }, HEARTBEAT_MS);
    this.#followers.add(follower);
    try {
      // An id without data sets where a reader that reconnects will carry on from.
      await write(`id: ${from}\nretry: 1000\n\n`);
      for (let position = from; this.#followers.has(follower); ) {
        const events = this.#table.after(position, filter, EVENTS_PER_WRITE);
        position = events.at(-1)?.position ?? this.#table.position;
        if (events.length > 0 || heartbeatDue) {
          heartbeatDue = false;
          await write(events.map(format).join('') || ':\n\n');
        } else {
          await new Promise<void>((resolve) => {
            resume = resolve;
          });
        }
      }
    } finally {
      writer.close().catch(() => {});
      clearTimeout(lifeTimer);
      clearInterval(heartbeat);
      this.#followers.delete(follower);
    }
  }
}

function format({ position, type, json }: StoredEvent): string {
  return `id: ${position}\nevent: ${type}\ndata: ${json}\n\n`;
}
