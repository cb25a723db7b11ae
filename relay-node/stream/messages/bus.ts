import { RELAY_LABELS } from '../../../shared/messages.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { nowMs } from '../../net/clock.ts';
import { Allowance, type Rate } from '../../protocols/allowance.ts';
import type { Stream } from '../stream.ts';
import { type MessageListener, type Notice, relayMessage, type StreamMessage } from './message.ts';
import { Repeats } from './repeats.ts';

/** Of all viewers together. Beyond it their messages are dropped, since a crowd must not swamp its publisher. */
export const REPLY_RATE: Rate = { count: 1_000, bytes: 512 * 1024 };
export const OPERATOR_RATE: Rate = { count: 100, bytes: 1024 * 1024 };
/** A publisher is slowed only for the viewers at its own relay, and one below may have far more. Beyond this, that drops. */
const CROWD_RATE: Rate = { count: 10_000, bytes: 4 * 1024 * 1024 };
/** What it costs to pass a message to a viewer, however small it is. */
const MESSAGE_OVERHEAD_BYTES = 256;
/** A sender's rate in bytes holds for up to this many viewers at a relay, and is shared out among any more. */
const FULL_RATE_VIEWERS = 8;
/** Longer than an origin takes to fail again. */
const FAULT_STANDS_MS = 60_000;

const CROWDED: Notice = {
  code: 'messages-dropped',
  detail: 'Messages were dropped: they are too many or too large for the number of viewers at this relay.',
};

export type ReplyOutcome = 'sent' | 'over-rate' | 'undelivered';

const buses = new WeakMap<Stream, MessageBus>();

/** It is made when it is first wanted, and goes with its stream. */
export function messagesOf(stream: Stream): MessageBus {
  const bus = buses.get(stream) ?? new MessageBus();
  buses.set(stream, bus);
  return bus;
}

/** The bytes that a message counts for against its sender's rate. */
export function weigh({ data }: StreamMessage, viewers: number): number {
  return (data.length + MESSAGE_OVERHEAD_BYTES) * Math.max(1, viewers / FULL_RATE_VIEWERS);
}

/** One stream's messages at one relay: down to its viewers and copies, and up to its publisher. It queues none. */
export class MessageBus {
  readonly viewers = new Set<MessageListener>();
  readonly hops = new Set<(message: StreamMessage) => void>();
  /** Its publishers, of which only the one on air takes anything, or the relay that it is copied from. */
  readonly sources = new Set<MessageListener>();
  readonly #replies = new Allowance(REPLY_RATE);
  readonly #operators = new Allowance(OPERATOR_RATE);
  readonly #crowd = new Allowance(CROWD_RATE);
  readonly #repeats = new Repeats();
  #fault: { message: StreamMessage; atMs: number } | undefined;

  /** What has lately gone wrong with the source, for those who come later. */
  get fault(): StreamMessage | undefined {
    return this.#fault && nowMs() - this.#fault.atMs < FAULT_STANDS_MS ? this.#fault.message : undefined;
  }

  /** To viewers here and at every relay below. Returns how many here wanted it. */
  broadcast(message: StreamMessage): number {
    if (message.label === RELAY_LABELS.error) this.#fault = { message, atMs: nowMs() };
    for (const hop of this.hops) hop(message);
    if (nowMs() < this.#crowd.opensAtMs) {
      if (this.#repeats.isDue(CROWDED.code, nowMs())) deliver(relayMessage('error', CROWDED), this.viewers);
      return 0;
    }
    return this.#show(message, this.#crowd);
  }

  /** An operator's, which each relay is given by itself. Returns how many wanted it, or throws a `Refusal`. */
  announce(message: StreamMessage): number {
    const waitMs = this.#operators.opensAtMs - nowMs();
    if (waitMs > 0) {
      const cure = `Try again in ${Math.ceil(waitMs / 1000)} s, and send fewer or smaller ones.`;
      throw new Refusal('too-many', `The stream's viewers are being sent too many messages. ${cure}`);
    }
    return this.#show(message, this.#operators);
  }

  /** From a viewer, here or below. */
  reply(message: StreamMessage): ReplyOutcome {
    if (!this.#replies.take(nowMs(), message.data.length)) return 'over-rate';
    return deliver(message, this.sources) > 0 ? 'sent' : 'undelivered';
  }

  #show(message: StreamMessage, allowance: Allowance): number {
    const count = deliver(message, this.viewers);
    allowance.spend(nowMs(), weigh(message, count));
    return count;
  }
}

function deliver(message: StreamMessage, listeners: Iterable<MessageListener>): number {
  let count = 0;
  for (const listener of listeners) if (listener(message)) count++;
  return count;
}
