import { isRelayLabel, isWildcard, MAX_LABEL_BYTES } from '../../../../shared/messages.ts';
import { nowMs } from '../../../net/clock.ts';
import type { Channels, DataChannel, Payload } from '../../../protocols/sctp/channels.ts';
import type { StreamMessage } from '../../../stream/messages/message.ts';
import { type Fault, MAX_CHANNELS } from './faults.ts';
import type { Tally } from './tally.ts';

/** For all of a peer's channels: four seconds of a publisher at its full rate. Viewers share these messages' memory. */
export const MAX_QUEUED_BYTES = 4 * 1024 * 1024;
/** For each of the relay's own channels, where the newest is what counts, and each viewer has a copy of its own. */
export const MAX_TELEMETRY_BYTES = 256 * 1024;
/** Of the labels that the relay has opened for a wildcard. The oldest is forgotten. */
const MAX_OFFERED_LABELS = 256;

export interface OutboxOptions {
  readonly channels: Channels;
  /** What the peer takes. */
  readonly maxMessageBytes: number;
  readonly tally: Tally;
  onQueued(): void;
  onFault(fault: Fault, label?: string): void;
}

/**
 * One peer's open channels by label, and what waits to go out on them. When too much waits, the fullest channel gives way:
 * one that is partly reliable loses its oldest messages, and a reliable one is closed, so that it never has a hidden gap.
 */
export class Outbox {
  readonly #options: OutboxOptions;
  /** Both are replaced and never changed, so that a channel may close while they are gone through. */
  #open: readonly DataChannel[] = [];
  #byLabel = new Map<string, readonly DataChannel[]>();
  /** It is opened once: a peer that closes it does not want it. */
  readonly #offered = new Set<string>();

  constructor(options: OutboxOptions) {
    this.#options = options;
  }

  wants(label: string): boolean {
    return this.#byLabel.has(label) || (this.#wildcard !== undefined && !this.#offered.has(label));
  }

  /** One that the peer has opened. Returns false if it had to be closed. */
  accept(channel: DataChannel): boolean {
    const isTooLong = [channel.label, channel.protocol].some((text) => Buffer.byteLength(text) > MAX_LABEL_BYTES);
    const fault = isTooLong ? 'label-too-long' : this.#open.length >= MAX_CHANNELS && 'too-many-channels';
    if (fault) {
      this.#options.channels.close(channel);
      this.#options.onFault(fault, isTooLong ? undefined : channel.label);
    } else {
      this.#list([...this.#open, channel]);
    }
    return !fault;
  }

  /** One that has been closed. What waits for it is dropped. */
  forget(channel: DataChannel): void {
    while (this.#dropOldest(channel));
    this.#list(this.#open.filter((open) => open !== channel));
  }

  /** Those that a message with this label goes out on. For a peer with a wildcard, one is opened if there is none. */
  channelsFor(label: string): readonly DataChannel[] {
    const wildcard = this.#byLabel.has(label) || this.#offered.has(label) ? undefined : this.#wildcard;
    if (wildcard) this.#offer(label, wildcard);
    return this.#byLabel.get(label) ?? [];
  }

  /** Returns whether the peer has its label open. */
  readonly deliver = (message: StreamMessage): boolean => {
    const channels = this.channelsFor(message.label);
    for (const channel of channels) this.send(channel, message);
    return channels.length > 0;
  };

  send(channel: DataChannel, payload: Payload): void {
    const { channels, maxMessageBytes, tally, onQueued, onFault } = this.#options;
    if (payload.data.length > maxMessageBytes || !this.#open.includes(channel)) {
      tally.add('messagesDropped');
      if (payload.data.length > maxMessageBytes) onFault('message-unsendable', channel.label);
      return;
    }
    channels.send(channel, payload, nowMs());
    tally.add('messagesSent');
    tally.add('bytesSent', payload.data.length);
    if (isRelayLabel(channel.label)) {
      while (channels.queuedBytes(channel) > MAX_TELEMETRY_BYTES && this.#dropOldest(channel));
    }
    while (channels.queuedBytes() > MAX_QUEUED_BYTES && this.#makeRoom());
    onQueued();
  }

  close(): void {
    for (const channel of this.#open) this.forget(channel);
  }

  get #wildcard(): DataChannel | undefined {
    return this.#open.find(({ label }) => isWildcard(label));
  }

  /** It is as ordered and as reliable as the wildcard. */
  #offer(label: string, wildcard: DataChannel): void {
    const [oldest = ''] = this.#offered.add(label);
    if (this.#offered.size > MAX_OFFERED_LABELS) this.#offered.delete(oldest);
    const channel = this.#open.length < MAX_CHANNELS && this.#options.channels.open({ ...wildcard, label });
    if (channel) this.#list([...this.#open, channel]);
    else this.#options.onFault('too-many-channels', label);
  }

  /** Returns whether it could. */
  #makeRoom(): boolean {
    const { channels, onFault } = this.#options;
    const [fullest] = this.#open.toSorted((a, b) => channels.queuedBytes(b) - channels.queuedBytes(a));
    if (!fullest || !this.#dropOldest(fullest)) return false;
    const { label, maxRetransmits, maxLifetimeMs } = fullest;
    if (isRelayLabel(label) || (maxRetransmits ?? maxLifetimeMs) !== undefined) return true;
    channels.close(fullest);
    this.forget(fullest);
    onFault('channel-too-slow', label);
    return true;
  }

  #dropOldest(channel: DataChannel): boolean {
    const isDropped = this.#options.channels.dropOldest(channel);
    if (isDropped) this.#options.tally.add('messagesDropped');
    return isDropped;
  }

  #list(open: readonly DataChannel[]): void {
    this.#options.tally.add('channels', open.length - this.#open.length);
    this.#open = open;
    this.#byLabel = Map.groupBy(open, ({ label }) => label);
  }
}
