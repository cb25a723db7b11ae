// A small WebRTC peer made of the relay's own protocol parts. It proves nothing about the protocols; it is for sending
// exact packets, and for being two hundred viewers on one core.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { EventEmitter } from 'node:events';
import { isLoopback } from '../../relay-node/net/addresses.ts';
import { DtlsConnection } from '../../relay-node/protocols/dtls/connection.ts';
import { fingerprintOf, generateIdentity } from '../../relay-node/protocols/dtls/identity.ts';
import { isRtcp } from '../../relay-node/protocols/rtcp/packet.ts';
import { parseRtcp } from '../../relay-node/protocols/rtcp/parse.ts';
import { serializeRtcp } from '../../relay-node/protocols/rtcp/serialize.ts';
import { parseRtp, serializeRtp } from '../../relay-node/protocols/rtp/packet.ts';
import { parseOffer } from '../../relay-node/protocols/sdp/offer.ts';
import { SrtpReceiver } from '../../relay-node/protocols/srtp/receiver.ts';
import { SrtpSender } from '../../relay-node/protocols/srtp/sender.ts';
import { ATTRIBUTE, BINDING_REQUEST, serializeStun } from '../../relay-node/protocols/stun/message.ts';
import { loopbackSocket } from '../harness/lossy-link.ts';
import { makeOffer, postOffer } from './offers.ts';

export const GCM = 'AEAD_AES_128_GCM';
export const CM = 'AES_CM_128_HMAC_SHA1_80';
const IDENTITY = generateIdentity();
const CONNECT_TIMEOUT_MS = 20_000;
/** As often as Chromium. */
const CHECK_INTERVAL_MS = 2_500;

export function bindingRequest(username, password) {
  const attributes = new Map([
    [ATTRIBUTE.username, Buffer.from(username)],
    [ATTRIBUTE.priority, Buffer.of(110, 0, 30, 255)],
    [ATTRIBUTE.iceControlling, Buffer.alloc(8, 1)],
    [ATTRIBUTE.useCandidate, Buffer.alloc(0)],
  ]);
  return serializeStun({ type: BINDING_REQUEST, transactionId: randomBytes(12), attributes }, password);
}

/**
 * Emits `datagram`, `rtp`, `rtcp` and `closed`. With `keep`, it also collects packets in `rtp` and `rtcp`. A packet for
 * which `skipRtp` returns true is not decrypted.
 */
export async function connectProbe(url, direction, options = {}) {
  const {
    profiles = [GCM, CM],
    identity = IDENTITY,
    keep = true,
    address = '127.0.0.1',
    viaPort,
    descriptor,
  } = options;
  const fingerprint = fingerprintOf(identity.certificate)
    .digest.toString('hex')
    .replace(/..(?!$)/g, '$&:');
  const ufrag = randomBytes(4).toString('hex');
  const response = await postOffer(url, makeOffer(direction, { fingerprint, ufrag, ...options }));
  const answer = await response.text();
  if (response.status !== 201) throw new Error(`${response.status} ${answer}`);
  const remote = parseOffer(answer);
  const candidates = [...answer.matchAll(/a=candidate:\S+ 1 udp \d+ (\S+) (\d+) typ host/gi)];
  const [, host, port] =
    candidates.find(([, ip]) => isLoopback(ip) && ip.includes(':') === address.includes(':')) ?? [];
  if (!host) throw new Error(`The answer has no loopback candidate:\n${answer}`);

  const socket = descriptor ? createSocket('udp4').bind({ fd: descriptor }) : await loopbackSocket(address);
  await new Promise((resolve) => socket.connect(viaPort ?? Number(port), host, resolve));
  socket.on('error', () => {});
  const connected = Promise.withResolvers();
  const timers = [];
  let sender;
  let receiver;
  let silent = false;
  const send = (datagram) => void (silent || socket.send(datagram));
  const check = () => send(bindingRequest(`${remote.ice[0].ufrag}:${ufrag}`, remote.ice[0].password));

  const dtls = new DtlsConnection(
    { role: remote.localRole, identity, fingerprints: remote.fingerprints, srtpProfiles: profiles },
    {
      onDatagram: send,
      onConnected(keys) {
        [sender, receiver] = [new SrtpSender(keys.local), new SrtpReceiver(keys.remote)];
        connected.resolve(keys.local.profile);
      },
      onClosed(failure) {
        probe.closedBy = failure ?? 'close_notify';
        probe.emit('closed');
        connected.reject(new Error(probe.closedBy));
      },
    },
  );

  const probe = Object.assign(new EventEmitter(), {
    answer,
    sections: remote.sections,
    location: new URL(response.headers.get('Location') ?? '', url).href,
    id: response.headers.get('Location')?.split('.').at(-2),
    rtp: [],
    rtcp: [],
    closedBy: undefined,
    send,
    sealRtp: (plain, index) => sender.sealRtp(plain, index),
    sealRtcp: (plain) => sender.sealRtcp(plain),
    /** The packet's `index` is its sequence number, unwrapped. */
    sendRtp({ index, ...packet }) {
      const whole = { marker: true, timestamp: 0, extensions: [], ...packet, sequenceNumber: index % 2 ** 16 };
      send(sender.sealRtp(serializeRtp(whole), index));
    },
    /** For sending through the native kernel, if it was given the `descriptor` of a bound socket. */
    openLane: (kernel, rewrite) =>
      kernel.openLane(rewrite, sender, {
        socket: { isOpen: true, descriptor },
        ...socket.remoteAddress(),
      }),
    sendRtcp: (...packets) => send(sender.sealRtcp(serializeRtcp(packets))),
    /** Stops without a word, as an encoder that loses its network does. */
    vanish() {
      for (const timer of timers) clearInterval(timer);
      if (!silent) setImmediate(() => socket.close());
      silent = true;
    },
    close() {
      dtls.close();
      probe.vanish();
    },
  });

  socket.on('message', (datagram) => {
    probe.emit('datagram', datagram);
    if (datagram[0] < 4) return dtls.start(performance.now());
    if (datagram[0] < 64) return dtls.receive(datagram, performance.now());
    const kind = isRtcp(datagram) ? 'rtcp' : 'rtp';
    if (kind === 'rtp' && options.skipRtp?.(datagram)) return;
    const plain = kind === 'rtcp' ? receiver?.openRtcp(datagram) : receiver?.openRtp(datagram);
    if (!Buffer.isBuffer(plain)) return;
    for (const packet of kind === 'rtcp' ? parseRtcp(plain) : [parseRtp(plain)]) {
      if (keep) probe[kind].push(packet);
      probe.emit(kind, packet);
    }
  });

  const deadlineMs = performance.now() + CONNECT_TIMEOUT_MS;
  const connecting = setInterval(() => {
    check();
    dtls.handleTimeout(performance.now());
    if (performance.now() > deadlineMs) connected.reject(new Error('the probe did not connect'));
  }, 100);
  timers.push(connecting, setInterval(check, CHECK_INTERVAL_MS));
  check();
  try {
    return Object.assign(probe, { profile: await connected.promise });
  } catch (error) {
    probe.vanish();
    throw error;
  } finally {
    clearInterval(connecting);
  }
}
