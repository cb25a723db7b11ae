import type { RtcpPacket } from '../protocols/rtcp/packet.ts';
import { Attributes } from './attributes.ts';
import type {
  IncomingStream,
  Interceptor,
  OutgoingStream,
  RtcpHandler,
  RtpHandler,
  SessionContext,
} from './interceptor.ts';
import type { InterceptorRegistry } from './registry.ts';
import type { Ticker } from './ticker.ts';

export interface ChainOptions {
  readonly session: Omit<SessionContext, 'every' | 'sendRtcp'>;
  readonly registry: InterceptorRegistry;
  readonly ticker: Ticker;
  /** The end of the outgoing RTCP flow. */
  transmitRtcp(packets: readonly RtcpPacket[]): void;
  /** Something in the chain threw. No packet passes after this, and the owner should close the chain. */
  onFailure(culprit: string, error: unknown): void;
}

type Handler<Packet> = (packet: Packet, attributes: Attributes) => void;

/** The culprit when the relay's end of a flow throws, which it does for a packet that an interceptor has broken. */
const END_OF_CHAIN = 'the end of the chain';

/** One session's interceptors, joined up, each fenced so that its exceptions stay within the session. */
export class InterceptorChain {
  readonly #options: ChainOptions;
  readonly #members: { name: string; interceptor: Interceptor }[] = [];
  readonly #stopTasks: (() => void)[] = [];
  /** How to undo each flow that is bound, by the stream or name that stands for it. */
  readonly #unbinders = new Map<unknown, (interceptor: Interceptor) => void>();
  readonly #receiveRtcp: RtcpHandler;
  #sendRtcp: RtcpHandler;
  #state: 'open' | 'failed' | 'closed' = 'open';

  constructor(options: ChainOptions) {
    this.#options = options;
    const transmit: RtcpHandler = (packets) => options.transmitRtcp(packets);
    this.#sendRtcp = transmit;
    for (const [name, factory] of options.registry) {
      const interceptor = this.#attempt(name, () => factory(this.#contextFor(name)));
      if (interceptor) this.#members.push({ name, interceptor });
    }
    this.#receiveRtcp = this.#join(
      () => {},
      (member, next: RtcpHandler) => member.bindIncomingRtcp?.(next),
    ).first;
    this.#sendRtcp = this.#join(transmit, (member, next) => member.bindOutgoingRtcp?.(next)).first;
    this.#unbinders.set('incoming RTCP', (member) => member.unbindIncomingRtcp?.());
    this.#unbinders.set('outgoing RTCP', (member) => member.unbindOutgoingRtcp?.());
  }

  receiveRtcp(packets: readonly RtcpPacket[]): void {
    this.#receiveRtcp(packets, new Attributes());
  }

  bindIncoming(stream: IncomingStream, last: RtpHandler): RtpHandler {
    this.#unbinders.set(stream, (member) => member.unbindIncomingRtp?.(stream));
    return this.#join(last, (member, next) => member.bindIncomingRtp?.(stream, next), stream).first;
  }

  /** Returns nothing if no interceptor wants to see the stream's packets. */
  bindOutgoing(stream: OutgoingStream, last: RtpHandler): RtpHandler | undefined {
    this.#unbinders.set(stream, (member) => member.unbindOutgoingRtp?.(stream));
    const { first, intercepted } = this.#join(last, (member, next) => member.bindOutgoingRtp?.(stream, next), stream);
    return intercepted ? first : undefined;
  }

  unbind(stream: IncomingStream | OutgoingStream): void {
    const unbind = this.#unbinders.get(stream);
    if (unbind && this.#unbinders.delete(stream)) this.#tellEach(unbind);
  }

  close(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    for (const stop of this.#stopTasks) stop();
    for (const unbind of [...this.#unbinders.values()].reverse()) this.#tellEach(unbind);
    this.#unbinders.clear();
    this.#tellEach((member) => member.close?.());
  }

  #contextFor(name: string): SessionContext {
    const { session, ticker } = this.#options;
    return {
      ...session,
      get path() {
        return session.path;
      },
      sendRtcp: (packets) => this.#sendRtcp(packets, new Attributes()),
      every: (intervalMs, task) => {
        if (this.#state === 'open') this.#stopTasks.push(ticker.every(intervalMs, () => this.#attempt(name, task)));
      },
    };
  }

  /** Binds from the last interceptor to the first. A packet held back past its `stream`'s unbinding goes nowhere. */
  #join<Packet>(
    last: Handler<Packet>,
    bind: (interceptor: Interceptor, next: Handler<Packet>) => Handler<Packet> | undefined,
    stream?: object,
  ): { first: Handler<Packet>; intercepted: boolean } {
    const fence = (name: string, handler: Handler<Packet>): Handler<Packet> => {
      return (packet, attributes = new Attributes()) => {
        if (!stream || this.#unbinders.has(stream)) this.#attempt(name, () => handler(packet, attributes));
      };
    };
    const end = fence(END_OF_CHAIN, last);
    let first = end;
    for (const { name, interceptor } of this.#members.toReversed()) {
      const next = first;
      const handler = this.#attempt(name, () => bind(interceptor, next));
      if (handler && handler !== next) first = fence(name, handler);
    }
    return { first, intercepted: first !== end };
  }

  #tellEach(tell: (interceptor: Interceptor) => void): void {
    for (const { name, interceptor } of this.#members) this.#guard(name, () => tell(interceptor));
  }

  #attempt<T>(name: string, work: () => T): T | undefined {
    return this.#state === 'open' ? this.#guard(name, work) : undefined;
  }

  #guard<T>(name: string, work: () => T): T | undefined {
    try {
      const result = work();
      // An async function throws by rejecting, which unhandled would end the process.
      if (result instanceof Promise) result.catch((error: unknown) => this.#fail(name, error));
      return result;
    } catch (error) {
      this.#fail(name, error);
      return undefined;
    }
  }

  #fail(name: string, error: unknown): void {
    this.#options.session.log.error({ interceptor: name, err: error }, 'an interceptor threw');
    if (this.#state !== 'open') return;
    this.#state = 'failed';
    // Later, so that the owner is never closed from within its own call into the chain.
    queueMicrotask(() => this.#options.onFailure(name, error));
  }
}
