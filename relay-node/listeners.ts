import type { RelayReport } from '../shared/reports.ts';
import type { SendKernel } from './kernel/send-kernel.ts';
import { openAll } from './listen-error.ts';
import { isEveryAddress } from './net/addresses.ts';
import type { TlsIdentity } from './net/tcp-port.ts';
import type { Listener } from './options.ts';
import type { Server, ServerOptions } from './servers/connection.ts';
import { RtmpServer } from './servers/rtmp/server.ts';
import { RtspServer } from './servers/rtsp/server.ts';
import { SrtServer } from './servers/srt/server.ts';

export interface ListenersOptions extends Omit<ServerOptions, 'port'> {
  readonly tls: TlsIdentity | undefined;
  readonly kernel: SendKernel;
}

/** A relay's ports for SRT, RTMP and RTSP. */
export class Listeners {
  readonly #open: { listener: Listener; server: Server }[] = [];

  /** Rejects with a `ListenError`, and then holds no port. */
  static async open(given: readonly Listener[], options: ListenersOptions): Promise<Listeners> {
    const listeners = new Listeners();
    const wanted: Listener[] = given.map((listener) => ({ ...listener, host: listener.host ?? options.host }));
    const opened = await openAll(wanted, (listener) => openServer(listener, options), options.log);
    for (const [listener, server] of opened) listeners.#open.push({ listener, server });
    return listeners;
  }

  report(): NonNullable<RelayReport['listeners']> {
    return this.#open.map(({ listener: { protocol, host, action }, server: { port } }) => {
      const address = isEveryAddress(host) ? undefined : host;
      return { protocol, port, address, action };
    });
  }

  renewTls(tls: TlsIdentity): void {
    for (const { listener, server } of this.#open)
      if (listener.protocol === 'rtmps' && server instanceof RtmpServer) server.renewTls(tls);
  }

  close(): void {
    for (const { server } of this.#open.splice(0)) server.close();
  }
}

function openServer(
  { protocol, port, host, action = 'play' }: Listener,
  { tls, kernel, ...common }: ListenersOptions,
): Promise<Server> {
  switch (protocol) {
    case 'srt':
      return SrtServer.open({ ...common, host, port, kernel, defaultAction: action });
    case 'rtmp':
      return RtmpServer.open({ ...common, host, port });
    case 'rtmps':
      return RtmpServer.open({ ...common, host, port, tls });
    case 'rtsp':
      return RtspServer.open({ ...common, host, port });
  }
}
