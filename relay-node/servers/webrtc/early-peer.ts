import { nowMs } from '../../net/clock.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import { ownCopy } from '../../protocols/bytes.ts';
import { type IceCredentials, IceLiteAgent } from '../../protocols/ice/lite-agent.ts';
import { unlessMalformed } from '../../protocols/malformed.ts';
import type { ReceivedStun } from '../../protocols/stun/message.ts';
import type { Demultiplexer, Path, Protocol, Receiver } from './demultiplexer.ts';
import type { Transport } from './transport.ts';

/** A first flight of DTLS is one or two datagrams. Any more are dropped, and the peer sends them again. */
const MAX_EARLY_DATAGRAMS = 4;

/**
 * A peer that has the relay's offer may be heard before its answer is, since that goes by way of the edge. Its checks
 * are answered, which takes only the relay's own credentials. Its DTLS waits for the fingerprint.
 */
export class EarlyPeer implements Receiver {
  readonly fail: Receiver['fail'];
  readonly #demultiplexer: Demultiplexer;
  readonly #drops: DropCounter;
  readonly #ice: IceLiteAgent<Path>;
  readonly #held: { datagram: Buffer; path: Path }[] = [];

  constructor(demultiplexer: Demultiplexer, drops: DropCounter, fail: Receiver['fail']) {
    this.fail = fail;
    this.#demultiplexer = demultiplexer;
    this.#drops = drops;
    this.#ice = new IceLiteAgent({
      onValidated: (path) => demultiplexer.addPath(path, this),
      onForgotten: (path) => demultiplexer.removePath(path, this),
      onSelected: () => {},
    });
    demultiplexer.addUfrag(this.credentials.ufrag, this);
  }

  get credentials(): IceCredentials {
    return this.#ice.credentials;
  }

  receiveCheck(request: ReceivedStun, path: Path): void {
    const reply = (response: Buffer): void => void path.socket.send(response, path);
    if (!this.#ice.handleCheck(request, path, nowMs(), reply)) this.#drops.count('stun-unauthentic');
  }

  receive(protocol: Exclude<Protocol, 'stun'>, datagram: Buffer, path: Path): void {
    if (protocol !== 'dtls' || this.#held.length >= MAX_EARLY_DATAGRAMS) this.#drops.count('before-answer');
    else this.#held.push({ datagram: ownCopy(datagram), path });
  }

  /** In place of `close`, for a transport that has the same credentials, and so has taken over the ufrag. */
  handTo(transport: Transport): void {
    const { paths, selected } = this.#ice;
    try {
      // The last to consent is the one that is used.
      for (const path of selected ? [...paths, selected] : []) transport.receiveConsent(path);
      for (const { datagram, path } of this.#held.splice(0))
        unlessMalformed(() => transport.receive('dtls', datagram, path));
    } catch (error) {
      transport.fail(error);
    }
  }

  close(): void {
    this.#demultiplexer.removeUfrag(this.credentials.ufrag);
    for (const path of this.#ice.paths) this.#demultiplexer.removePath(path, this);
  }
}
