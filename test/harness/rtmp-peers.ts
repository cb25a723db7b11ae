// RTMP sessions that note down what they hear, wired to each other or to loopback sockets.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { ChunkReader } from '../../relay-node/protocols/rtmp/chunk-reader.ts';
import { RtmpClientSession } from '../../relay-node/protocols/rtmp/client-session.ts';
import { RtmpServerSession } from '../../relay-node/protocols/rtmp/server-session.ts';

/** A version byte and two packets, in either direction. */
export const HANDSHAKE_BYTES = 3_073;
export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** `bytes` in pieces of the given sizes, over and over. */
export function split(bytes, sizes) {
  const pieces = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
    pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]));
  }
  return pieces;
}

export function readMessages(pieces, reader = Object.assign(new ChunkReader(), { maxBytesInFlight: 2 ** 24 })) {
  return pieces.flatMap((piece) => [...reader.read(piece)]);
}

function observed(create) {
  const peer = { sent: [], requests: [], media: [], metadata: [], skipped: [], closings: [], started: false };
  peer.session = create({
    onBytes: (bytes) => (peer.socket ? peer.socket.write(bytes) : peer.sent.push(bytes)),
    onMedia: (tag, timestampMs) => peer.media.push({ ...tag, timestampMs }),
    onMetadata: (metadata) => peer.metadata.push(metadata),
    onSkipped: (reason) => peer.skipped.push(reason),
    onClosed: (reason) => peer.closings.push(reason),
    onRequest: (request) => peer.requests.push(request),
    onStarted: () => Object.assign(peer, { started: true }),
  });
  return peer;
}

export const serverPeer = () => observed((listener) => new RtmpServerSession(listener));
export const clientPeer = (request) => observed((listener) => new RtmpClientSession(request, listener));

/** Delivers what each has sent, in pieces of the given sizes, until both are silent. */
export function exchange(one, other, sizes = [Number.POSITIVE_INFINITY]) {
  while (one.sent.length + other.sent.length > 0) {
    for (const piece of split(Buffer.concat(one.sent.splice(0)), sizes)) other.session.receive(piece);
    for (const piece of split(Buffer.concat(other.sent.splice(0)), sizes)) one.session.receive(piece);
  }
}

function attach(peer, socket) {
  peer.socket = socket;
  peer.disconnected = new Promise((resolve) => socket.on('close', resolve));
  socket.on('data', (bytes) => peer.session.receive(bytes)).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  return peer;
}

/** A server for one connection. `requested` resolves with the peer once it has a request. */
export async function listenOnce() {
  const peer = serverPeer();
  const server = createServer({ noDelay: true }, (socket) => attach(peer, socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const requested = () => until(() => peer.requests.length > 0).then(() => peer);
  return { url: `rtmp://127.0.0.1:${server.address().port}`, requested };
}

export async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Tries until something listens there. */
export async function dial(port, request) {
  let socket;
  await until(() => {
    socket = connect({ port, host: '127.0.0.1', noDelay: true });
    return once(socket, 'connect');
  });
  const peer = attach(clientPeer(request), socket);
  peer.session.start();
  return peer;
}

export function until(condition) {
  return expect.poll(condition, { interval: 10 }).toBeTruthy();
}
