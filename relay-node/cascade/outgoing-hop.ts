import type { Logger } from 'pino';
import { MAX_FAN_OUT } from '../../shared/cascade.ts';
import type { Params } from '../../shared/link.ts';
import type { EndReason } from '../../shared/reasons.ts';
import type { Destination } from '../kernel/send-kernel.ts';
import { nowMs } from '../net/clock.ts';
import { type Ending, TICK_MS } from '../protocols/cascade/liveness.ts';
import { ParentEnd } from '../protocols/cascade/parent-end.ts';
import { MalformedError } from '../protocols/malformed.ts';
import { messagesOf } from '../stream/messages/bus.ts';
import type { StreamMessage } from '../stream/messages/message.ts';
import type { StreamHop } from '../stream/neighbours.ts';
import type { Stream } from '../stream/stream.ts';
import { type Environment, RECALL_MS } from './environment.ts';
import { labelledMessage, noteMessage, readMessage } from './messages.ts';
import { StreamTap } from './stream-tap.ts';

/** An offer that nobody has called for lapses after this. */
export const OFFER_MS = 5_000;
/** A child is told how many viewers the stream has no more often than this, and only of a change. */
const AUDIENCE_INTERVAL_MS = 2_000;

/** The parent's side of a hop: offered, then connected, and perhaps broken and connected again. */
export class OutgoingHop implements StreamHop {
  readonly path: string;
  readonly to: string;
  viewers = 0;
  readonly #environment: Environment;
  readonly #log: Logger;
  readonly #end: ParentEnd<Destination>;
  readonly #onClosed: () => void;
  /** None while it is broken: it then keeps neither the stream nor a place in its fan-out. */
  #stream: Stream | undefined;
  #connected: { tap: StreamTap; stopTicking(): void } | undefined;
  #audience: { viewers: number; atMs: number } | undefined;
  #lapse: NodeJS.Timeout | undefined;
  #route: { destination: Destination; send(datagrams: readonly Buffer[]): number } | undefined;

  constructor(
    { path, hop, to }: Params<'cascade.offer'>,
    stream: Stream,
    environment: Environment,
    onClosed: () => void,
  ) {
    this.path = path;
    this.to = to;
    this.#environment = environment;
    this.#log = environment.log.child({ path, child: to });
    this.#onClosed = onClosed;
    this.#end = new ParentEnd(hop, {
      onDatagrams: (datagrams, destination) => this.#transmit(datagrams, destination),
      mayConnect: () => this.#takePlace(),
      onConnected: () => this.#connect(),
      onViewers: (count) => {
        this.viewers = count;
      },
      onKeyframeRequest: () => this.#requestKeyframes(),
      onMessage: (bytes) => this.#passUp(bytes),
      onEnded: (ending) => this.#onEnded(ending),
    });
    this.#lapseIn(OFFER_MS);
    this.#stream = stream;
    stream.addHop(this);
  }

  get isBroken(): boolean {
    return !this.#stream;
  }

  /** Never throws. */
  receive(datagram: Buffer, from: Destination): void {
    try {
      if (!this.#end.receive(datagram, from, nowMs())) this.#environment.drops.count('hop-not-authentic');
    } catch (error) {
      if (error instanceof MalformedError) this.#environment.drops.count('malformed-hop');
      else this.#log.error({ err: error }, 'a hop failed');
      this.close();
    }
  }

  review(): void {
    this.#connected?.tap.review();
  }

  dismiss({ code, detail }: EndReason): void {
    this.#end.send(noteMessage({ is: 'dismissal', code, detail }), nowMs());
  }

  close(): void {
    this.#end.close();
    clearTimeout(this.#lapse);
    this.#onClosed();
    this.#leave();
  }

  #takePlace(): boolean {
    if (this.#stream) return true;
    const stream = this.#environment.streams.find(this.path);
    if (!stream || stream.fanOut >= MAX_FAN_OUT) return false;
    this.#stream = stream;
    stream.addHop(this);
    return true;
  }

  #connect(): void {
    if (!this.#stream) return;
    const { relayId, ticker } = this.#environment;
    clearTimeout(this.#lapse);
    const tap = new StreamTap(this.#stream, relayId, (message) => this.#end.send(message, nowMs()));
    this.#audience = undefined;
    const stopTicking = ticker.every(TICK_MS, () => {
      this.#tellAudience();
      tap.advance(nowMs());
      this.#end.advance(nowMs());
    });
    this.#connected = { tap, stopTicking };
    const { hops, fault } = messagesOf(this.#stream);
    hops.add(this.#passDown);
    this.#end.send(noteMessage({ is: 'listening' }), nowMs());
    if (fault && !this.#stream.source) this.#passDown(fault);
    this.#log.info('a child is attached');
  }

  /** A child does not say of which video. */
  #requestKeyframes(): void {
    this.#stream?.requestKeyframes();
    for (const video of this.#stream?.frames.videos.slice(1) ?? []) video.requestKeyframe();
  }

  #tellAudience(): void {
    const [told, atMs] = [this.#audience, nowMs()];
    if (!this.#stream || (told && atMs - told.atMs < AUDIENCE_INTERVAL_MS)) return;
    const viewers = this.#stream.viewersInAll;
    this.#audience = { viewers, atMs };
    if (viewers !== told?.viewers) this.#end.send(noteMessage({ is: 'audience', viewers }), atMs);
  }

  readonly #passDown = (message: StreamMessage): void => this.#end.send(labelledMessage(message), nowMs());

  #passUp(bytes: Buffer): void {
    const read = readMessage(bytes);
    if (read?.is !== 'labelled' || !this.#stream) return;
    const outcome = messagesOf(this.#stream).reply(read.message);
    if (outcome !== 'sent') this.#environment.drops.count(`message-${outcome}`);
  }

  #onEnded({ cause, isFinal }: Ending): void {
    this.#log[isFinal ? 'info' : 'warn']({ cause }, 'the hop to a child ended');
    if (isFinal) {
      this.close();
    } else {
      this.#lapseIn(RECALL_MS);
      this.#leave();
    }
  }

  #leave(): void {
    const [stream, connected] = [this.#stream, this.#connected];
    this.#stream = this.#connected = undefined;
    this.viewers = 0;
    connected?.stopTicking();
    connected?.tap.close();
    if (stream) messagesOf(stream).hops.delete(this.#passDown);
    stream?.removeHop(this);
  }

  #lapseIn(delayMs: number): void {
    this.#lapse = setTimeout(() => this.close(), delayMs);
  }

  #transmit(datagrams: readonly Buffer[], destination: Destination): void {
    const { kernel, drops } = this.#environment;
    if (this.#route?.destination !== destination) this.#route = { destination, send: kernel.routeTo(destination) };
    drops.count('send-failed', this.#route.send(datagrams));
  }
}
