// What a publisher's channels, and a viewer's, are to their stream.
import { isWildcard, RELAY_LABELS } from '../../../../shared/messages.ts';
import { nowMs } from '../../../net/clock.ts';
import type { Rate } from '../../../protocols/allowance.ts';
import { type MessageBus, messagesOf, weigh } from '../../../stream/messages/bus.ts';
import type { KlvItem } from '../../../stream/messages/klv-feed.ts';
import type { MessageListener, StreamMessage } from '../../../stream/messages/message.ts';
import { Sensor, type SensorListener } from '../../../stream/messages/sensor.ts';
import type { Stream } from '../../../stream/stream.ts';
import type { Fault } from './faults.ts';
import { KlvSender, type RtpTimestampOf } from './klv-sender.ts';
import type { Outbox } from './outbox.ts';

/** A peer that sends faster is not read, so that SCTP slows it down and nothing is lost. */
export const SENDING_RATES = {
  publish: { count: 1_000, bytes: 1024 * 1024 },
  play: { count: 100, bytes: 256 * 1024 },
} as const satisfies Record<string, Rate>;

const REPLY_FAULTS = { sent: undefined, 'over-rate': 'over-rate', undelivered: 'no-listener' } as const;

export interface Passage {
  /** What the message counts for against its sender's rate. */
  readonly bytes: number;
  /** Why it went to nobody. */
  readonly fault?: Fault;
}

/** One session's part in the messages of one stream. */
export interface Party {
  /** When `advance` is next needed. */
  readonly deadlineMs?: number;
  /** From the peer. */
  pass(message: StreamMessage): Passage;
  /** A channel with this label has been opened, or without one, some channel has been closed. */
  onChannels?(opened?: string): void;
  advance?(nowMs: number): void;
  close(): void;
}

export class PublishingParty implements Party {
  readonly #bus: MessageBus;
  readonly #isOnAir: () => boolean;
  readonly #take: MessageListener;

  constructor(stream: Stream, outbox: Outbox, sessionId: string) {
    this.#bus = messagesOf(stream);
    this.#isOnAir = () => stream.source?.id === sessionId;
    this.#take = (message) => this.#isOnAir() && outbox.deliver(message);
    this.#bus.sources.add(this.#take);
  }

  pass(message: StreamMessage): Passage {
    if (!this.#isOnAir()) return { bytes: message.data.length, fault: 'not-on-air' };
    return { bytes: weigh(message, this.#bus.broadcast(message)) };
  }

  close(): void {
    this.#bus.sources.delete(this.#take);
  }
}

export interface ViewingOptions {
  readonly canSend: boolean;
  readonly rtpTimestampOf: RtpTimestampOf;
  /** Asks for a call of `advance`. */
  wake(): void;
}

export class ViewingParty implements Party, SensorListener {
  readonly onMessage: MessageListener;
  readonly #stream: Stream;
  readonly #outbox: Outbox;
  readonly #options: ViewingOptions;
  readonly #klv: KlvSender;
  /** Only while it wants one of the relay's own labels. */
  #sensor: Sensor | undefined;

  constructor(stream: Stream, outbox: Outbox, options: ViewingOptions) {
    this.#stream = stream;
    this.#outbox = outbox;
    this.#options = options;
    this.#klv = new KlvSender(outbox, options.rtpTimestampOf);
    this.onMessage = outbox.deliver;
    messagesOf(stream).viewers.add(this.onMessage);
    // A viewer that was redirected has its channels already.
    this.onChannels('*');
  }

  get deadlineMs(): number {
    return this.#klv.deadlineMs;
  }

  pass(message: StreamMessage): Passage {
    const fault = this.#options.canSend ? REPLY_FAULTS[messagesOf(this.#stream).reply(message)] : 'send-forbidden';
    return { bytes: message.data.length, fault };
  }

  onChannels(opened?: string): void {
    const isWanted = Object.values(RELAY_LABELS).some((label) => this.#outbox.wants(label));
    if (isWanted) this.#sensor ??= Sensor.join(this.#stream, this);
    else this.#leaveSensor();
    if (opened === undefined) return;
    for (const message of this.#sensor?.current ?? []) {
      if (isWildcard(opened) || message.label === opened) this.onMessage(message);
    }
  }

  onKlv(item: KlvItem): void {
    if (!this.#outbox.wants(RELAY_LABELS.klv)) return;
    this.#klv.add(item, nowMs());
    this.#options.wake();
  }

  advance(atMs: number): void {
    this.#klv.advance(atMs);
  }

  close(): void {
    messagesOf(this.#stream).viewers.delete(this.onMessage);
    this.#leaveSensor();
  }

  #leaveSensor(): void {
    this.#sensor?.leave(this);
    this.#sensor = undefined;
  }
}
