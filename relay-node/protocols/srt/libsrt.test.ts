// Against libsrt, through FFmpeg, whose "data" format copies bytes unchanged.
import { randomBytes } from 'node:crypto';
import { describe, test, vi } from 'vitest';
import { loopbackSocket } from '../../../test/harness/lossy-link.ts';
import { run } from '../../../test/harness/process.ts';
import { recordingEnd } from '../../../test/harness/srt-link.ts';
import { SrtCaller } from './caller.ts';
import { SrtConnection } from './connection.ts';
import { SrtListener } from './listener.ts';
import { REJECTION } from './rejection.ts';

// Our callers start just before the sequence number wraps.
vi.mock('node:crypto', async (original) => {
  const crypto = await original();
  return { ...crypto, randomInt: (min, max) => (max === undefined ? 2 ** 31 - 10 : crypto.randomInt(min, max)) };
});

const passphrase = 'correct horse battery';
const CHUNK_BYTES = 1_024;
/** Added to our timestamps, so that libsrt sees them wrap. */
const TIMESTAMP_SHIFT_US = 2 ** 32 - 400_000;
const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 5 });

function ffmpeg({ onTestFinished }, direction, url, parameters) {
  const options = Object.entries({ connect_timeout: 30_000, ...parameters }).flatMap(([name, value]) => [
    `-${name}`,
    String(value),
  ]);
  const input = ['-v', 'warning', '-probesize', '32', '-analyzeduration', '1', '-f', 'data'];
  const output = ['-map', '0', '-c', 'copy', '-flush_packets', '1', '-f', 'data'];
  const peer = run(
    'ffmpeg',
    direction === 'sends'
      ? [...input, '-i', 'pipe:0', ...output, ...options, url]
      : ['-nostdin', ...input, ...options, '-i', url, ...output, 'pipe:1'],
  );
  peer.received = [];
  peer.child.stdout.on('data', (chunk) => peer.received.push(chunk));
  onTestFinished(() => peer.stop('SIGKILL'));
  return peer;
}

/** Our end, on a socket. Its `loses` picks data packets to lose, in either direction. */
async function ourEnd({ onTestFinished }) {
  const socket = await loopbackSocket();
  const isLost = (datagram) => datagram[0] < 0x80 && end.loses(datagram);
  const end = recordingEnd((original) => {
    const datagram = Buffer.from(original);
    datagram.writeUInt32BE((original.readUInt32BE(8) + TIMESTAMP_SHIFT_US) % 2 ** 32, 8);
    if (!isLost(datagram)) socket.send(datagram, end.peer.port, end.peer.address);
  });
  end.events.onPayload = (payload) => end.received.push(payload);
  socket.on('message', (datagram, peer) => isLost(datagram) || end.receive(datagram, peer));
  const timer = setInterval(() => end.timed?.handleTimeout(performance.now()), 5);
  onTestFinished(() => {
    clearInterval(timer);
    socket.close();
  });
  return Object.assign(end, { port: socket.address().port, loses: () => false });
}

/** `decision` is the options to accept it with, or the code to reject it with. */
async function ffmpegCalls(context, direction, parameters, decision) {
  const end = await ourEnd(context);
  const listener = new SrtListener({
    onDatagram(datagram, peer) {
      end.peer = peer;
      end.events.onDatagram(datagram);
    },
    onRefused() {},
    async onRequest(request) {
      end.streamId = await request.streamId;
      if (typeof decision === 'number') return request.reject(decision);
      const outcome = request.accept(decision, end.events, performance.now());
      if (outcome instanceof SrtConnection) end.connection = end.timed = outcome;
    },
  });
  end.receive = (datagram, peer) => listener.receive(datagram, peer, performance.now());
  return { end, peer: ffmpeg(context, direction, `srt://127.0.0.1:${end.port}`, parameters) };
}

async function ffmpegListens(context, direction, parameters, options) {
  const end = await ourEnd(context);
  // Our own port at another loopback address is one that no other test can be given.
  end.peer = { address: '127.0.0.2', port: end.port };
  const peer = ffmpeg(context, direction, `srt://127.0.0.2:${end.port}`, { mode: 'listener', ...parameters });
  const onRejected = (rejection) => (rejection.name === 'timeout' ? dial() : end.rejections.push(rejection));
  const dial = () => {
    end.timed = new SrtCaller(options, { ...end.events, onRejected });
    end.timed.start(performance.now());
  };
  end.receive = (datagram) => end.timed.receive(datagram, performance.now());
  dial();
  return { end, peer };
}

/** Whether `count` chunks arrive intact, with at most `ahead` on their way at once. */
async function transfer(direction, { end, peer }, count, ahead) {
  const chunks = [];
  const arrived = () => Buffer.concat(direction === 'sends' ? end.received : peer.received);
  // FFmpeg opens its output only after it has had some input.
  if (direction === 'receives') await until(() => end.connection);
  await until(() => {
    if (chunks.length < ahead + arrived().length / CHUNK_BYTES) {
      const chunk = randomBytes(CHUNK_BYTES);
      chunks.push(chunk);
      if (direction === 'sends') peer.child.stdin.write(chunk);
      else end.connection.send(chunk, performance.now());
    }
    return arrived().length >= count * CHUNK_BYTES;
  });
  return arrived().equals(Buffer.concat(chunks, arrived().length));
}

const ROLES = { calls: ffmpegCalls, listens: ffmpegListens };

describe.concurrent('FFmpeg', () => {
  test.for([
    ['calls', 'receives'],
    ['listens', 'sends'],
  ])('%s and %s in the clear, and lost packets are recovered', async ([role, direction], context) => {
    const ends = await ROLES[role](context, direction, {}, { latencyMs: 2_000 });
    let count = 0;
    ends.end.loses = (datagram) => !(datagram[4] & 4) && ++count % 7 > 4;
    context.expect(await transfer(direction, ends, 20, 24)).toBe(true);
    const { send, receive } = ends.end.connection.statistics;
    context.expect(send.retransmitted + receive.retransmitted).toBeGreaterThanOrEqual(6);
  });

  // libsrt announces a key when an ACK comes, and uses it whether or not it has, so it must not get far ahead.
  test.for([
    ['calls', 'sends', 16],
    ['calls', 'receives', 24],
    ['listens', 'sends', 32],
    ['listens', 'receives', 16],
  ])('%s and %s, with keys of %i bytes that are refreshed', async ([role, direction, keyBytes], context) => {
    const parameters = { passphrase, pbkeylen: keyBytes, kmrefreshrate: 40, kmpreannounce: 19, latency: 20_000 };
    const ends = await ROLES[role](context, direction, parameters, { passphrase, latencyMs: 20, keyRefreshPackets: 9 });
    context.expect(await transfer(direction, ends, 90, 4)).toBe(true);
    const { send, receive, keyBytes: agreedBytes } = ends.end.connection.statistics;
    context.expect(send.keyRefreshes + receive.keyRefreshes).toBeGreaterThanOrEqual(2);
    context.expect(agreedBytes).toBe(keyBytes);
  });

  test('calls with a streamid and two latencies, and is heard hanging up', async (context) => {
    const streamId = '#!::r=live/caméra,m=publish';
    const parameters = { srt_streamid: streamId, rcvlatency: 70_000, peerlatency: 90_000 };
    const { end, peer } = await ffmpegCalls(context, 'sends', parameters, { latencyMs: 50 });
    peer.child.stdin.write(randomBytes(4 * CHUNK_BYTES));
    await until(() => end.received.length > 0);
    peer.child.stdin.end();
    await until(() => end.closed.length > 0);
    context.expect([end.streamId, end.closed]).toEqual([streamId, ['shutdown']]);
    context.expect(end.connection.statistics).toMatchObject({ send: { latencyMs: 70 }, receive: { latencyMs: 90 } });
  });

  test.for([
    ['a wrong passphrase', { passphrase }, { passphrase: 'another passphrase' }, /Incorrect passphrase/],
    ['a forbidden stream', {}, REJECTION.forbidden, /Application-defined rejection/],
    ['file mode', { transtype: 'file' }, {}, /MessageAPI/],
  ])('calls, and is told why it is rejected for %s', async ([, parameters, decision, message], context) => {
    const { peer } = await ffmpegCalls(context, 'receives', parameters, decision);
    await peer.exited;
    context.expect(peer.output.stderr).toMatch(message);
  });

  test('listens, and its rejection of a wrong passphrase is named', async (context) => {
    const { end } = await ffmpegListens(context, 'receives', { passphrase }, { passphrase: 'another passphrase' });
    await until(() => end.rejections.length > 0);
    context.expect(end.rejections).toEqual([{ code: 10, name: 'badSecret' }]);
  });
});
