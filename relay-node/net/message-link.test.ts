import { once } from 'node:events';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { createNativeKernel } from '../kernel/native-kernel.ts';
import { IceFraming } from '../protocols/ice/framing.ts';
import { DropCounter } from './drop-counter.ts';
import { MAX_BACKLOG_BYTES, MAX_STRANGER_MESSAGES, MessageLink } from './message-link.ts';
import { TcpPort } from './tcp-port.ts';

async function pair() {
  const [drops, heard, accepted] = [new DropCounter(), [], Promise.withResolvers()];
  const onMessage = (message) => heard.push(message);
  const port = await TcpPort.open({
    port: 0,
    drops,
    openListener: createNativeKernel().openListener,
    onSocket: (socket, onAdmitted) =>
      accepted.resolve(new MessageLink({ socket, framing: new IceFraming(), drops, onAdmitted, onMessage })),
  });
  const peer = connect(port.number, '127.0.0.1').on('error', () => {});
  const link = await accepted.promise;
  onTestFinished(() => {
    for (const part of [link, port]) part.close();
    peer.destroy();
  });
  return { link, peer, drops, heard };
}

test('a stall soon shows as a backlog, which is bounded by dropping whole messages', async () => {
  const { link, peer } = await pair();
  link.admit();
  const burst = Array(20).fill(Buffer.alloc(1_000, 7));
  let taken = 0;
  const sendUntil = async (isDone) => {
    for (let dropped = 0; !isDone(dropped); await nextTurn()) {
      dropped = link.sendAll(burst);
      taken += burst.length - dropped;
    }
  };
  await sendUntil(() => link.backlogBytes > 0);
  // Most of this is in the peer's own buffer. Left to itself, Linux takes megabytes.
  expect(taken).toBeLessThan(1_000);
  await sendUntil((dropped) => dropped === burst.length);
  expect(link.backlogBytes / MAX_BACKLOG_BYTES).toBeCloseTo(1, 2);

  const [framing, read] = [new IceFraming(), []];
  peer.on('data', (bytes) => read.push(...framing.read(bytes)));
  await expect.poll(() => [read.length, link.backlogBytes]).toEqual([taken, 0]);
  expect(read.every((message) => message.equals(burst[0]))).toBe(true);
  expect(link.send(burst[0])).toBe(true);
});

test('a stranger may send only so many messages, and one that is admitted any number', async () => {
  const [stranger, admitted] = [await pair(), await pair()];
  admitted.link.admit();
  for (const { peer } of [stranger, admitted]) peer.resume().write(Buffer.alloc(2 * 100));
  await once(stranger.peer, 'close');
  expect([stranger.heard.length, stranger.drops.totals()]).toEqual([
    MAX_STRANGER_MESSAGES,
    { 'tcp-stranger-too-long': 1 },
  ]);
  await expect.poll(() => admitted.heard.length).toBe(100);
});
