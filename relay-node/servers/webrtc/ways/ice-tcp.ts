import type { Socket } from 'node:net';
import type { DropCounter } from '../../../net/drop-counter.ts';
import { MessageLink } from '../../../net/message-link.ts';
import { IceFraming } from '../../../protocols/ice/framing.ts';
import type { Demultiplexer } from '../demultiplexer.ts';
import { type Path, pathThrough } from './path.ts';

let connections = 0;

/**
 * Makes a path of a connection to a passive candidate (RFC 6544). It is a stranger until a session validates it, and is
 * closed when that session lets it go. A session outlasts its connection as it does any silence, so the peer may connect again.
 */
export function acceptIceTcp(
  socket: Socket,
  onAdmitted: () => void,
  demultiplexer: Demultiplexer,
  drops: DropCounter,
): void {
  const link: MessageLink = new MessageLink({
    socket,
    framing: new IceFraming(),
    drops,
    onAdmitted,
    onMessage: (packet) => demultiplexer.receiveOn(path, packet),
  });
  const path: Path = pathThrough(link, {
    ...link.remote,
    key: `tcp ${++connections}`,
    way: 'tcp',
    mapped: link.remote,
    onTaken: () => link.admit(),
    onLeft: () => link.close(),
  });
}
