import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { Framing } from '../../relay-node/net/message-link.ts';
import { TcpLink } from '../../relay-node/net/tcp-link.ts';
import { unlessMalformed } from '../../relay-node/protocols/malformed.ts';
import { parseStun, type ReceivedStun } from '../../relay-node/protocols/stun/message.ts';

const ANSWER_TIMEOUT_MS = 2_000;
const REPEAT_MS = 500;

export interface LineTarget {
  readonly host: string;
  readonly port: number;
  /** Absent for UDP. */
  readonly stream?: { readonly framing: Framing; readonly isSecure: boolean };
}

/** STUN requests to one server, one at a time. */
export class StunLine {
  readonly close: () => void;
  readonly #send: (request: Buffer) => void;
  readonly #repeats: boolean;
  readonly #broken = Promise.withResolvers<string>();
  #onMessage: (message: Buffer) => void = () => {};

  constructor({ host, port, stream }: LineTarget) {
    this.#repeats = !stream;
    if (stream) {
      const { framing, isSecure } = stream;
      const link = TcpLink.dial(
        { host, port, tls: isSecure ? {} : undefined },
        {
          onBytes: (bytes) => {
            for (const message of framing.read(bytes)) this.#onMessage(message);
          },
          onEnded: ({ detail }) => this.#broken.resolve(detail),
        },
      );
      this.#send = (request) => link.write(...framing.wrap(request));
      this.close = () => link.close();
    } else {
      const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
      socket.on('message', (message) => this.#onMessage(message));
      socket.on('error', ({ code }: NodeJS.ErrnoException) => this.#broken.resolve(`Sending failed with ${code}.`));
      this.#send = (request) => socket.send(request, port, host);
      this.close = () => socket.close();
    }
  }

  /** The answer, or a sentence on why there is none. */
  ask(request: Buffer): Promise<ReceivedStun | string> {
    const { transactionId } = parseStun(request);
    const { promise, resolve } = Promise.withResolvers<ReceivedStun | string>();
    this.#onMessage = (message) => {
      const answer = unlessMalformed(() => parseStun(message));
      if (answer?.transactionId.equals(transactionId)) resolve(answer);
    };
    const deadline = setTimeout(resolve, ANSWER_TIMEOUT_MS, 'It does not answer.');
    const repeat = this.#repeats ? setInterval(this.#send, REPEAT_MS, request) : undefined;
    this.#send(request);
    return Promise.race([promise, this.#broken.promise]).finally(() => {
      clearTimeout(deadline);
      clearInterval(repeat);
    });
  }
}
