import { ATTACH_TIMEOUT_MS, type Door } from '../../shared/cascade.ts';
import type { Params } from '../../shared/link.ts';
import type { Destination } from '../kernel/send-kernel.ts';
import { nowMs } from '../net/clock.ts';
import type { UdpSocket } from '../net/udp-socket.ts';
import { ChildEnd } from '../protocols/cascade/child-end.ts';
import { isHopDatagram } from '../protocols/cascade/datagram.ts';
import { AwakeClock, type Ending, TICK_MS } from '../protocols/cascade/liveness.ts';
import { MalformedError } from '../protocols/malformed.ts';
import type { StreamMessage } from '../stream/messages/message.ts';
import { MAX_DEPTH } from './description.ts';
import { openWaysTo, type Way } from './door-sockets.ts';
import type { Environment } from './environment.ts';
import { labelledMessage, type Message, readMessage } from './messages.ts';

/** Readers that wait for a keyframe ask with every packet. */
const KEYFRAME_REQUEST_INTERVAL_MS = 50;

export type Parent = Pick<Params<'cascade.pull'>, 'hop' | 'from'>;

/** None is called before the constructor has returned, or after `close`. */
export interface IncomingHopListener {
  /** The parent has described its stream, and that message is next. */
  onAttached(): void;
  /** May throw `MalformedError`. */
  onMessage(message: Message): void;
  onEnded(ending: Ending): void;
  demand(): { readonly viewers: number; readonly keyframeWantedAtMs: number | undefined };
}

/** The child's side of a hop, for one connection, on sockets of its own. */
export class IncomingHop {
  readonly #environment: Environment;
  readonly #listener: IncomingHopListener;
  readonly #door: Door;
  readonly #clock = new AwakeClock(nowMs());
  #open: { end: ChildEnd<Destination>; sockets: Set<UdpSocket>; stopTicking(): void } | undefined;
  #state: 'calling' | 'attached' | 'closed' = 'calling';
  #asked: { wantedAtMs: number; atMs: number } | undefined;
  #isParentListening = false;

  constructor(parent: Parent, environment: Environment, listener: IncomingHopListener) {
    this.#environment = environment;
    this.#listener = listener;
    this.#door = parent.from;
    void openWaysTo(parent.from).then((ways) => this.#call(parent, ways));
  }

  /** A viewer's message, on its way to the publisher. Returns false if this hop cannot carry it. */
  reply(message: StreamMessage): boolean {
    return this.#isParentListening && this.#open?.end.send(labelledMessage(message), nowMs()) === true;
  }

  /** Unless it is final, the parent keeps the key for another call. */
  close(isFinal = true): void {
    const open = this.#open;
    this.#state = 'closed';
    this.#open = undefined;
    open?.end.close(isFinal);
    open?.stopTicking();
    for (const socket of open?.sockets ?? []) socket.close();
  }

  #call({ hop }: Parent, ways: readonly Way[]): void {
    const end = new ChildEnd(
      hop,
      ways,
      {
        onDatagrams(datagrams, way) {
          for (const datagram of datagrams) way.socket.send(datagram, way);
        },
        onMessage: (bytes) => this.#take(readMessage(bytes)),
        onEnded: (ending) => this.#end(ending),
      },
      nowMs(),
    );
    const sockets = new Set(ways.map(({ socket }) => socket));
    for (const socket of sockets) {
      socket.onDatagram((datagram, { address, port }) => this.#receive(end, datagram, { socket, address, port }));
    }
    this.#open = { end, sockets, stopTicking: this.#environment.ticker.every(TICK_MS, () => this.#advance(end)) };
    if (this.#state === 'closed') this.close();
    else end.advance(nowMs());
  }

  #receive(end: ChildEnd<Destination>, datagram: Buffer, from: Destination): void {
    const { drops, log } = this.#environment;
    try {
      // Port 0 is forged, and cannot be replied to.
      const isTaken = isHopDatagram(datagram) && from.port !== 0 && end.receive(datagram, from, nowMs());
      if (!isTaken) drops.count('hop-not-authentic');
    } catch (error) {
      if (error instanceof MalformedError) drops.count('malformed-hop');
      else log.error({ err: error }, 'a hop failed');
      // What follows would lack this message.
      this.#end({ cause: error instanceof MalformedError ? error.message : 'a fault in this relay', isFinal: true });
    }
  }

  #take(message: Message | undefined): void {
    if (message?.is === 'description') {
      const { lineage } = message;
      if (lineage.includes(this.#environment.relayId) || lineage.length > MAX_DEPTH) {
        this.#end({ cause: 'the parent is below this relay, or too far from the root', isFinal: true });
      } else if (this.#state === 'calling') {
        this.#state = 'attached';
        this.#listener.onAttached();
      }
    }
    if (message?.is === 'listening') this.#isParentListening = true;
    else if (message && this.#state === 'attached') this.#listener.onMessage(message);
  }

  #advance(end: ChildEnd<Destination>): void {
    const atMs = nowMs();
    this.#clock.tick(atMs);
    if (this.#state === 'attached') this.#passDemand(end, atMs);
    else if (this.#clock.awakeMs > ATTACH_TIMEOUT_MS) this.#end({ cause: describeSilence(this.#door), isFinal: false });
    end.advance(atMs);
  }

  #passDemand(end: ChildEnd<Destination>, atMs: number): void {
    const { viewers, keyframeWantedAtMs: wantedAtMs } = this.#listener.demand();
    end.viewers = viewers;
    if (wantedAtMs === undefined || wantedAtMs === this.#asked?.wantedAtMs) return;
    if (this.#asked && atMs - this.#asked.atMs < KEYFRAME_REQUEST_INTERVAL_MS) return;
    this.#asked = { wantedAtMs, atMs };
    end.requestKeyframe();
  }

  #end(ending: Ending): void {
    if (this.#state === 'closed') return;
    this.close(ending.isFinal);
    this.#listener.onEnded(ending);
  }
}

function describeSilence({ addresses, port }: Door): string {
  const cure = 'a firewall may be in the way, or its --public-ip may be wrong';
  return `the parent did not answer on UDP port ${port} at ${addresses.join(' or ')}; ${cure}`;
}
