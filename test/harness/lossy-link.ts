import { createSocket } from 'node:dgram';
import { once } from 'node:events';

/** Mulberry32. */
export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

export async function loopbackSocket(address = '127.0.0.1') {
  const socket = createSocket({ type: address.includes(':') ? 'udp6' : 'udp4', recvBufferSize: 4 * 1024 * 1024 });
  await once(socket.bind(0, address), 'listening');
  return socket;
}

/** A NAT on loopback in front of a UDP port, which loses, delays and reorders datagrams in both directions. */
export async function startLossyLink(
  targetPort,
  { loss = 0, reordering = 0, delayMs = 0, seed = 1, drops = () => false } = {},
) {
  const random = seededRandom(seed);
  const front = await loopbackSocket();
  const mappings = new Map();
  const timers = new Set();
  const link = { port: front.address().port, loss, lost: { up: 0, down: 0 }, largestDown: 0, rebind, close };

  function pass(direction, datagram, send) {
    if (random() < link.loss || drops(datagram, direction)) {
      link.lost[direction]++;
    } else {
      const extraMs = reordering > 0 && random() < reordering ? 5 + 35 * random() : 0;
      const timer = setTimeout(() => timers.delete(timer) && send(), delayMs + extraMs);
      timers.add(timer);
    }
  }

  function mappingFor(client) {
    const key = `${client.address} ${client.port}`;
    if (!mappings.has(key)) {
      const back = createSocket({ type: 'udp4', recvBufferSize: 4 * 1024 * 1024 }).bind(0, '127.0.0.1');
      back.on('message', (datagram) => {
        link.largestDown = Math.max(link.largestDown, datagram.length);
        pass('down', datagram, () => front.send(datagram, client.port, client.address));
      });
      mappings.set(key, back);
    }
    return mappings.get(key);
  }

  /** Forgets its mappings, so that the far side sees each client come from a new port. */
  function rebind() {
    for (const back of mappings.values()) back.close();
    mappings.clear();
  }

  function close() {
    for (const timer of timers) clearTimeout(timer);
    rebind();
    front.close();
  }

  front.on('message', (datagram, client) =>
    pass('up', datagram, () => mappingFor(client).send(datagram, targetPort, '127.0.0.1')),
  );
  return link;
}
