// The least WebRTC client that can tell which step fails, made of the relay's own protocol parts.
import { randomBytes, randomInt } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { nowMs } from '../../relay-node/net/clock.ts';
import type { Endpoint } from '../../relay-node/net/udp-socket.ts';
import { DtlsConnection } from '../../relay-node/protocols/dtls/connection.ts';
import { fingerprintOf, generateIdentity } from '../../relay-node/protocols/dtls/identity.ts';
import { isRtcp } from '../../relay-node/protocols/rtcp/packet.ts';
import { parseRtp, serializeRtp } from '../../relay-node/protocols/rtp/packet.ts';
import type { CandidateProtocol } from '../../relay-node/protocols/sdp/candidates.ts';
import { fingerprintLine } from '../../relay-node/protocols/sdp/media-lines.ts';
import { type Offer, parseOffer } from '../../relay-node/protocols/sdp/offer.ts';
import { SrtpReceiver } from '../../relay-node/protocols/srtp/receiver.ts';
import { SrtpSender } from '../../relay-node/protocols/srtp/sender.ts';
import { ATTRIBUTE, BINDING_REQUEST, serializeStun } from '../../relay-node/protocols/stun/message.ts';
import type { Action } from '../../shared/grant.ts';

const CHECK_TIMEOUT_MS = 1_500;
const DTLS_TIMEOUT_MS = 3_000;
const TICK_MS = 100;
const PAYLOAD_TYPE = 96;
/** The first byte of a datagram tells its protocol (RFC 7983). */
const [LAST_STUN_BYTE, LAST_DTLS_BYTE] = [3, 63];

/** What came of ICE checks to one address. */
export type Reach = { readonly to: Endpoint } & (
  | { readonly roundTripMs: number; readonly socket: Socket }
  | { readonly failure: string }
);

export class Peer {
  /** Each that has arrived, with its time. */
  readonly received: { payload: Buffer; atMs: number }[] = [];
  readonly #identity = generateIdentity();
  readonly #ufrag = randomBytes(4).toString('hex');
  readonly #ssrc = randomInt(1, 2 ** 31);
  readonly #sockets: Socket[] = [];
  #remote: Offer | undefined;
  #dtls: DtlsConnection | undefined;
  #send: ((payload: Buffer, index: number) => void) | undefined;
  #timer: NodeJS.Timeout | undefined;

  offer(action: Action): string {
    const lines = [
      ...['v=0', 'o=- 1 1 IN IP4 0.0.0.0', 's=doctor', 't=0 0', `m=video 9 UDP/TLS/RTP/SAVPF ${PAYLOAD_TYPE}`],
      ...[`a=ice-ufrag:${this.#ufrag}`, `a=ice-pwd:${randomBytes(12).toString('hex')}`, 'a=setup:actpass', 'a=mid:0'],
      fingerprintLine(fingerprintOf(this.#identity.certificate)),
      ...[action === 'publish' ? 'a=sendonly' : 'a=recvonly', 'a=rtcp-mux', `a=rtpmap:${PAYLOAD_TYPE} H264/90000`],
    ];
    return `${lines.join('\r\n')}\r\n`;
  }

  /** Returns its candidates, best first. */
  takeAnswer(answer: string): Record<CandidateProtocol, Endpoint[]> {
    this.#remote = parseOffer(answer);
    const candidatesOn = (protocol: CandidateProtocol): Endpoint[] => {
      const lines = answer.matchAll(
        new RegExp(`^a=candidate:\\S+ 1 ${protocol} \\d+ ([\\da-f.:]+) (\\d+) typ host`, 'gim'),
      );
      return Array.from(lines, ([, address = '', port]) => ({ address, port: Number(port) }));
    };
    return { udp: candidatesOn('udp'), tcp: candidatesOn('tcp') };
  }

  /** The socket is connected, so that the system passes on a refusal. */
  reach(to: Endpoint): Promise<Reach> {
    const socket = createSocket(isIPv6(to.address) ? 'udp6' : 'udp4');
    this.#sockets.push(socket);
    const { promise, resolve } = Promise.withResolvers<Reach>();
    const deadline = setTimeout(() => resolve({ to, failure: 'does not answer' }), CHECK_TIMEOUT_MS);
    let repeat: NodeJS.Timeout | undefined;
    let askedAtMs = 0;
    const ask = (): void => {
      askedAtMs = nowMs();
      socket.send(this.check(false));
    };
    socket.on('error', ({ code }: NodeJS.ErrnoException) =>
      resolve({ to, failure: code === 'ECONNREFUSED' ? 'refuses' : 'has no route from here' }),
    );
    socket.once('message', () => resolve({ to, socket, roundTripMs: nowMs() - askedAtMs }));
    socket.once('connect', () => {
      repeat = setInterval(ask, CHECK_TIMEOUT_MS / 4);
      ask();
    });
    socket.connect(to.port, to.address);
    return promise.finally(() => {
      clearTimeout(deadline);
      clearInterval(repeat);
    });
  }

  /** Runs DTLS on a socket that `reach` gave. Returns why it failed, if it did. */
  secure(socket: Socket): Promise<string | undefined> {
    const { promise, resolve } = Promise.withResolvers<string | undefined>();
    const { localRole: role = 'client', fingerprints = [] } = this.#remote ?? {};
    let srtp: SrtpReceiver | undefined;
    const dtls = new DtlsConnection(
      { role, identity: this.#identity, fingerprints, srtpProfiles: ['AEAD_AES_128_GCM'] },
      {
        onDatagram: (datagram) => socket.send(datagram),
        onClosed: (failure) => resolve(failure ?? 'the relay closed it'),
        onConnected: ({ local, remote }) => {
          const sender = new SrtpSender(local);
          srtp = new SrtpReceiver(remote);
          this.#send = (payload, index) => {
            const header = { marker: true, payloadType: PAYLOAD_TYPE, ssrc: this.#ssrc, extensions: [] };
            const packet = serializeRtp({ ...header, sequenceNumber: index, timestamp: 900 * index, payload });
            socket.send(sender.sealRtp(packet, index));
          };
          resolve(undefined);
        },
      },
    );
    socket.on('message', (datagram) => {
      const [first = 0] = datagram;
      if (first <= LAST_STUN_BYTE) return;
      if (first <= LAST_DTLS_BYTE) return dtls.receive(datagram, nowMs());
      const plain = isRtcp(datagram) ? undefined : srtp?.openRtp(datagram);
      if (Buffer.isBuffer(plain)) this.received.push({ payload: parseRtp(plain).payload, atMs: nowMs() });
    });
    const startedAtMs = nowMs();
    this.#dtls = dtls;
    this.#timer = setInterval(() => {
      socket.send(this.check(true));
      dtls.handleTimeout(nowMs());
      if (nowMs() - startedAtMs > DTLS_TIMEOUT_MS) resolve(`it did not finish within ${DTLS_TIMEOUT_MS} ms`);
    }, TICK_MS);
    socket.send(this.check(true));
    dtls.start(nowMs());
    return promise;
  }

  send(payload: Buffer, index: number): void {
    this.#send?.(payload, index);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#dtls?.close();
    for (const socket of this.#sockets.splice(0)) setImmediate(() => socket.close());
  }

  check(nominate: boolean): Buffer {
    const { ufrag, password = '' } = this.#remote?.ice[0] ?? {};
    const attributes = new Map<number, Buffer>([
      [ATTRIBUTE.username, Buffer.from(`${ufrag}:${this.#ufrag}`)],
      [ATTRIBUTE.iceControlling, Buffer.alloc(8, 1)],
    ]);
    if (nominate) attributes.set(ATTRIBUTE.useCandidate, Buffer.alloc(0));
    return serializeStun({ type: BINDING_REQUEST, transactionId: randomBytes(12), attributes }, password);
  }
}
