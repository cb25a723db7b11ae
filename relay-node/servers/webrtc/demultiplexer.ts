import type { Logger } from 'pino';
import type { Destination } from '../../kernel/send-kernel.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import type { Endpoint, UdpSocket } from '../../net/udp-socket.ts';
import { isHopDatagram } from '../../protocols/cascade/datagram.ts';
import { addressedUfrag } from '../../protocols/ice/lite-agent.ts';
import { MalformedError } from '../../protocols/malformed.ts';
import { isRtcp } from '../../protocols/rtcp/packet.ts';
import { BINDING_REQUEST, BINDING_SUCCESS, parseStun, type ReceivedStun } from '../../protocols/stun/message.ts';
import { keyOf, type Path, pathTo, WAYS, type Way } from './ways/path.ts';

export { type Path, pathTo };

/** Well over any MTU. Some DTLS stacks put a whole flight in one datagram and let IP fragment it. */
const MAX_INCOMING_DATAGRAM_BYTES = 8192;

export type Protocol = 'stun' | 'dtls' | 'rtp' | 'rtcp';

/** A session's side of the port. Its methods may throw `MalformedError`. */
export interface Receiver {
  receiveCheck(request: ReceivedStun, path: Path): void;
  receive(protocol: Exclude<Protocol, 'stun'>, datagram: Buffer, path: Path): void;
  /** Handling a datagram threw something unforeseen. */
  fail(error: unknown): void;
}

interface Routes {
  readonly byUfrag: Map<string, { receiver: Receiver; ways: readonly Way[] }>;
  readonly byPath: Map<string, { receiver: Receiver; path: Path }>;
}

/** Finds the session that a datagram is for: a check by its ufrag, and all else by a path that a check validated. */
export class Demultiplexer {
  #routes: Routes = { byUfrag: new Map(), byPath: new Map() };
  #ways: readonly Way[] = WAYS;
  readonly #drops: DropCounter;
  readonly #log: Logger;
  /** For a port that sends checks of its own. It must not throw. */
  onResponse: ((response: ReceivedStun, path: Path) => void) | undefined;
  /** For a port that other relays call. It must not throw. */
  onHopDatagram: ((datagram: Buffer, from: Destination) => void) | undefined;

  constructor(drops: DropCounter, log: Logger) {
    this.#drops = drops;
    this.#log = log;
  }

  /** The same routes, but a session that is added through it gets only the checks that come by these ways. */
  only(ways: readonly Way[]): Demultiplexer {
    const narrowed = new Demultiplexer(this.#drops, this.#log);
    narrowed.#routes = this.#routes;
    narrowed.#ways = ways;
    return narrowed;
  }

  addUfrag(ufrag: string, receiver: Receiver): void {
    this.#routes.byUfrag.set(ufrag, { receiver, ways: this.#ways });
  }

  removeUfrag(ufrag: string): void {
    this.#routes.byUfrag.delete(ufrag);
  }

  /** A client that reconnects from the same port takes the path over from its earlier session. */
  addPath(path: Path, receiver: Receiver): void {
    this.#routes.byPath.set(path.key, { receiver, path });
    path.onTaken?.();
  }

  removePath(path: Path, receiver: Receiver): void {
    if (this.#routes.byPath.get(path.key)?.receiver !== receiver) return;
    this.#routes.byPath.delete(path.key);
    path.onLeft?.();
  }

  /** For a datagram on a UDP socket. Never throws. */
  receive(datagram: Buffer, remote: Endpoint, socket: UdpSocket): void {
    // Port 0 is forged, and cannot be replied to.
    if (remote.port === 0) this.#drops.count('unknown-protocol');
    else if (this.onHopDatagram && isHopDatagram(datagram))
      this.onHopDatagram(datagram, { socket, address: remote.address, port: remote.port });
    else this.#route(datagram, keyOf(remote, socket), () => pathTo(remote, socket));
  }

  /** For one that came over TCP or through TURN. Never throws. */
  receiveOn(path: Path, datagram: Buffer): void {
    this.#route(datagram, path.key, () => path);
  }

  #route(datagram: Buffer, key: string, pathOf: () => Path): void {
    const protocol = classify(datagram);
    if (!protocol || datagram.length > MAX_INCOMING_DATAGRAM_BYTES) {
      this.#drops.count(protocol ? 'oversized' : 'unknown-protocol');
      return;
    }
    let receiver: Receiver | undefined;
    try {
      if (protocol === 'stun') {
        const message = parseStun(datagram);
        if (message.type === BINDING_SUCCESS) this.onResponse?.(message, pathOf());
        // Anything else is a keep-alive indication, or an error that asking again may cure.
        if (message.type !== BINDING_REQUEST) return;
        const route = this.#routes.byUfrag.get(addressedUfrag(message) ?? '');
        const path = pathOf();
        receiver = route?.receiver;
        if (route?.ways.includes(path.way)) route.receiver.receiveCheck(message, path);
        else if (route) this.#drops.count('other-transport');
      } else {
        const route = this.#routes.byPath.get(key);
        receiver = route?.receiver;
        route?.receiver.receive(protocol, datagram, route.path);
      }
      if (!receiver) this.#drops.count('no-session');
    } catch (error) {
      if (error instanceof MalformedError) this.#drops.count(`malformed-${protocol}`);
      else if (receiver) receiver.fail(error);
      else this.#log.error({ err: error }, 'a datagram could not be handled');
    }
  }
}

/** RFC 7983 §7. */
function classify(datagram: Buffer): Protocol | undefined {
  const first = datagram[0] ?? 255;
  if (first <= 3) return 'stun';
  if (first >= 20 && first <= 63) return 'dtls';
  if (first >= 128 && first <= 191) return isRtcp(datagram) ? 'rtcp' : 'rtp';
  return undefined;
}
