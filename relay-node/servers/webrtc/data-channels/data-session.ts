import type { Logger } from 'pino';
import type { Action, Grant } from '../../../../shared/grant.ts';
import { type DataReport, isRelayLabel, isWildcard, MAX_DATA_MESSAGE_BYTES } from '../../../../shared/messages.ts';
import { nowMs } from '../../../net/clock.ts';
import type { DropCounter } from '../../../net/drop-counter.ts';
import { Allowance, type Rate } from '../../../protocols/allowance.ts';
import { MalformedError } from '../../../protocols/malformed.ts';
import { Association } from '../../../protocols/sctp/association.ts';
import { type ChannelEvent, Channels } from '../../../protocols/sctp/channels.ts';
import { type DataSection, dataSectionIn, SCTP_PORT } from '../../../protocols/sdp/data-section.ts';
import type { Offer } from '../../../protocols/sdp/offer.ts';
import { relayMessage, type StreamMessage } from '../../../stream/messages/message.ts';
import { Repeats } from '../../../stream/messages/repeats.ts';
import type { Stream } from '../../../stream/stream.ts';
import type { Transport } from '../transport.ts';
import { type Fault, noticeOf } from './faults.ts';
import type { RtpTimestampOf } from './klv-sender.ts';
import { Outbox } from './outbox.ts';
import { type Party, type Passage, PublishingParty, SENDING_RATES, ViewingParty } from './parties.ts';
import type { DataPump } from './pump.ts';
import { Tally } from './tally.ts';

/** Five times what the fastest sender needs. More from one peer are dropped unread, as if they were lost. */
export const PACKET_RATE: Rate = { count: 5_000 };
/** In one turn of the pump. */
const TURN = { messages: 16, packets: 16 } as const;

export interface DataOwner {
  readonly id: string;
  readonly action: Action;
}

export interface DataEnvironment {
  readonly pump: DataPump;
  readonly drops: DropCounter;
  readonly log: Logger;
}

export interface DataTerms {
  readonly offer: Offer;
  readonly grant: Pick<Grant, 'canSend'> | undefined;
  /** That of the stream which the grant was given for. */
  readonly admittedPath: string;
  readonly media: { readonly stream: Stream; rtpTimestampOf?: RtpTimestampOf };
  readonly transport: Pick<Transport, 'sendData' | 'fail'>;
}

/** The data channels of one session, with the timer that they need. If they fail or end, its media goes on. */
export class DataSession {
  readonly #owner: DataOwner;
  readonly #environment: DataEnvironment;
  readonly #terms: DataTerms;
  readonly #association: Association;
  readonly #channels: Channels;
  readonly #outbox: Outbox;
  readonly #tally: Tally;
  readonly #reading: Allowance;
  readonly #packets = new Allowance(PACKET_RATE);
  readonly #repeats = new Repeats();
  readonly #logged = new Set<Fault>();
  /** None once it is closed. */
  #party: Party | undefined;
  #alarm: { atMs: number; timer: NodeJS.Timeout } | undefined;

  /** Nothing if data channels were not agreed. */
  static open(owner: DataOwner, environment: DataEnvironment, terms: DataTerms): DataSession | undefined {
    const section = dataSectionIn(terms.offer)?.data;
    return section && new DataSession(owner, environment, terms, section);
  }

  private constructor(owner: DataOwner, environment: DataEnvironment, terms: DataTerms, section: DataSection) {
    const ports = { local: SCTP_PORT, remote: section.sctpPort };
    this.#owner = owner;
    this.#environment = environment;
    this.#terms = terms;
    this.#tally = new Tally(environment.pump.totals);
    this.#reading = new Allowance(SENDING_RATES[owner.action]);
    this.#association = new Association({ ports, maxMessageBytes: MAX_DATA_MESSAGE_BYTES });
    this.#channels = new Channels(this.#association, terms.offer.localRole);
    this.#outbox = new Outbox({
      channels: this.#channels,
      maxMessageBytes: section.maxMessageBytes,
      tally: this.#tally,
      onQueued: this.#wake,
      onFault: (fault, label) => this.#tell(fault, label),
    });
    this.#party = this.#join(terms.media.stream);
  }

  receive(packet: Buffer): void {
    const { drops } = this.#environment;
    try {
      if (this.#party && this.#packets.take(nowMs())) this.#association.receive(packet, nowMs());
      else drops.count(this.#party ? 'sctp-over-rate' : 'sctp-after-end');
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      drops.count('malformed-sctp');
    }
    this.#wake();
  }

  /** Its channels stay open. */
  moveTo(stream: Stream): void {
    this.#party?.close();
    this.#party &&= this.#join(stream);
  }

  report(): DataReport {
    return { ...this.#tally.own };
  }

  /** What the peer has sent, and was told had arrived, is still passed on. */
  close(): void {
    while (this.#party && this.#association.hasArrivals) this.#read();
    this.#party?.close();
    this.#party = undefined;
    this.#outbox.close();
    this.#environment.pump.cancel(this.#turn);
    clearTimeout(this.#alarm?.timer);
  }

  #join(stream: Stream): Party {
    if (this.#owner.action === 'publish') return new PublishingParty(stream, this.#outbox, this.#owner.id);
    const { media, grant, admittedPath } = this.#terms;
    const canSend = grant?.canSend === true && stream.path === admittedPath;
    const rtpTimestampOf: RtpTimestampOf = (presentMs) => media.rtpTimestampOf?.(presentMs);
    return new ViewingParty(stream, this.#outbox, { canSend, rtpTimestampOf, wake: this.#wake });
  }

  readonly #wake = (): void => {
    if (this.#party) this.#environment.pump.ask(this.#turn);
  };

  readonly #turn = (): void => {
    try {
      for (let count = 0; count < TURN.messages && this.#readAtMs <= nowMs(); count++) this.#read();
      this.#party?.advance?.(nowMs());
      // What that has queued needs no turn of its own.
      this.#environment.pump.cancel(this.#turn);
      const hasMore = this.#transmit();
      const cause = this.#association.ended;
      if (cause) this.#end(cause);
      else this.#wakeAt(hasMore ? 0 : this.#deadlineMs);
    } catch (error) {
      this.#terms.transport.fail(error);
    }
  };

  get #readAtMs(): number {
    return this.#association.hasArrivals ? this.#reading.opensAtMs : Number.POSITIVE_INFINITY;
  }

  get #deadlineMs(): number {
    return Math.min(this.#readAtMs, this.#association.deadlineMs, this.#party?.deadlineMs ?? Number.POSITIVE_INFINITY);
  }

  #read(): void {
    let bytes = 0;
    for (const event of this.#channels.read()) bytes += this.#handle(event);
    this.#reading.spend(nowMs(), bytes);
  }

  /** Returns what it counts for against the peer's rate. */
  #handle(event: ChannelEvent): number {
    switch (event.is) {
      case 'opened':
        if (this.#outbox.accept(event.channel)) this.#party?.onChannels?.(event.channel.label);
        return 0;
      case 'closed':
        this.#outbox.forget(event.channel);
        this.#party?.onChannels?.();
        return 0;
      case 'stray':
        this.#tell('not-announced');
        return 0;
      case 'oversized':
        return this.#note({ bytes: MAX_DATA_MESSAGE_BYTES, fault: 'message-too-large' }, event.channel.label);
      case 'message':
        this.#tally.add('bytesReceived', event.payload.data.length);
        return this.#note(this.#pass({ ...event.payload, label: event.channel.label }), event.channel.label);
    }
  }

  #pass(message: StreamMessage): Passage {
    const isReserved = isRelayLabel(message.label) || isWildcard(message.label);
    return isReserved || !this.#party
      ? { bytes: message.data.length, fault: 'label-reserved' }
      : this.#party.pass(message);
  }

  #note({ bytes, fault }: Passage, label: string): number {
    this.#tally.add('messagesReceived');
    if (fault) {
      this.#tally.add('messagesRefused');
      this.#tell(fault, label);
    }
    return bytes;
  }

  /** The peer is told of each kind once a second, and the log once. */
  #tell(fault: Fault, label?: string): void {
    if (!this.#repeats.isDue(fault, nowMs())) return;
    const notice = noticeOf(fault, label);
    if (!this.#logged.has(fault))
      this.#environment.log.info({ session: this.#owner.id, ...notice }, 'data was refused');
    this.#logged.add(fault);
    this.#outbox.deliver(relayMessage('error', notice));
  }

  /** Returns whether there may be more to send at once. */
  #transmit(): boolean {
    for (let count = 0; count < TURN.packets; count++) {
      const packet = this.#association.take(nowMs());
      this.#tally.add('messagesDropped', this.#association.queue.takeExpired());
      if (!packet) return false;
      this.#terms.transport.sendData(packet);
    }
    return true;
  }

  #end(cause: string): void {
    this.#environment.log.debug({ session: this.#owner.id, cause }, 'data channels ended');
    this.close();
  }

  /** A timer that is too early is left to run, since most deadlines are put off before they come. */
  #wakeAt(atMs: number): void {
    if (atMs <= nowMs()) {
      this.#wake();
    } else if (atMs < (this.#alarm?.atMs ?? Number.POSITIVE_INFINITY)) {
      clearTimeout(this.#alarm?.timer);
      this.#alarm = { atMs, timer: setTimeout(this.#ring, Math.ceil(atMs - nowMs())) };
    }
  }

  readonly #ring = (): void => {
    this.#alarm = undefined;
    this.#wake();
  };
}
