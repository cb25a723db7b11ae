// Local UDP ports that lead to a relay by another way, for a probe's `viaPort`. They close with the test.
import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished } from 'vitest';
import { IceFraming, TurnFraming } from '../../relay-node/protocols/ice/framing.ts';
import { parseStun } from '../../relay-node/protocols/stun/message.ts';
import { isChannelData, METHOD, readChannelData, writeChannelData } from '../../relay-node/protocols/turn/message.ts';
import { CHANNEL, channelTo, errorOf, OVER_UDP, turnMessage } from '../clients/turn.ts';
import { loopbackSocket } from './lossy-link.ts';

const HOST = '127.0.0.1';

async function openUdp() {
  const socket = await loopbackSocket();
  onTestFinished(() => socket.close());
  return socket;
}

/** Emits `message`, as a UDP socket does. */
function framed(socket, framing) {
  onTestFinished(() => socket.destroy());
  socket.on('error', () => {});
  socket.on('data', (bytes) => {
    for (const message of framing.read(bytes)) socket.emit('message', message);
  });
  return Object.assign(socket, { send: (message) => socket.write(Buffer.concat(framing.wrap(message))) });
}

async function bridge(line, wrap = (datagram) => datagram, unwrap = wrap) {
  const socket = await openUdp();
  let client;
  socket.on('message', (datagram, from) => {
    client = from;
    line.send(wrap(datagram));
  });
  const deliver = (message) => socket.send(unwrap(message), client.port, HOST);
  line.on('message', deliver);
  onTestFinished(() => void line.off('message', deliver));
  return { viaPort: socket.address().port, line };
}

export const byTcp = (port) => bridge(framed(connect(port, HOST), new IceFraming()));

/** `ca` is for a `turns:` URL. */
export async function byTurn({ url, login }, peerPort, ca) {
  const port = Number(/:(\d+)\?/.exec(url)[1]);
  const open = () => (url.startsWith('turns') ? connectTls({ port, host: HOST, ca }) : connect(port, HOST));
  const line = url.endsWith('udp') ? await openUdp() : framed(open(), new TurnFraming());
  if (url.endsWith('udp')) await new Promise((resolve) => line.connect(port, HOST, resolve));
  const ask = async (...request) => {
    line.send(turnMessage(...request));
    return parseStun((await once(line, 'message'))[0]);
  };
  const signer = { login, challenge: await ask(METHOD.allocate, OVER_UDP) };
  expect(errorOf(await ask(METHOD.allocate, OVER_UDP, signer))).toBe(0);
  expect(errorOf(await ask(METHOD.channelBind, channelTo({ address: HOST, port: peerPort }), signer))).toBe(0);
  const unwrap = (message) => (isChannelData(message) ? readChannelData(message).data : message);
  return bridge(line, (datagram) => writeChannelData(CHANNEL, datagram), unwrap);
}
