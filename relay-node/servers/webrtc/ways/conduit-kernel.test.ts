import { expect, onTestFinished, test } from 'vitest';
import { loopbackSocket } from '../../../../test/harness/lossy-link.ts';
import { createNativeKernel } from '../../../kernel/native-kernel.ts';
import { createPortableKernel } from '../../../kernel/portable-kernel.ts';
import { Conduit } from '../../../net/outlet.ts';
import { SrtpSender } from '../../../protocols/srtp/sender.ts';
import { withConduits } from './conduit-kernel.ts';

const MASTER = { profile: 'AEAD_AES_128_GCM', key: Buffer.alloc(16, 1), salt: Buffer.alloc(12, 2) };
const REWRITE = { ssrc: 1, payloadType: 96, indexOffset: 0, timestampOffset: 0, extensionIds: [], transportCcId: 3 };
const BURST = [1, 2].map((index) => ({
  index,
  timestamp: 0,
  marker: false,
  extensions: [],
  payload: Buffer.of(index),
}));

class Collector extends Conduit {
  taken = [];
  isOpen = true;
  sendAll(datagrams) {
    if (this.isOpen) this.taken.push(...datagrams);
    return this.isOpen ? 0 : datagrams.length;
  }
}

test.each([
  ['native', createNativeKernel],
  ['portable', createPortableKernel],
])('on the %s path, a conduit gets the bytes that UDP does, and each lane its own numbers', async (_, create) => {
  const kernel = withConduits(create());
  const [socket, sink] = [await kernel.openSocket({ address: '127.0.0.1', port: 0 }), await loopbackSocket()];
  onTestFinished(() => {
    for (const part of [socket, sink]) part.close();
  });
  const arrived = [];
  sink.on('message', (datagram) => arrived.push(datagram));
  const open = (outlet) => kernel.openLane(REWRITE, new SrtpSender(MASTER), { ...sink.address(), socket: outlet });
  const [other, same] = [new Collector(), new Collector()];
  const lanes = [other, socket, same].map(open);

  expect(kernel.send(BURST, lanes, [5, 9, 9])).toBe(0);
  await expect.poll(() => arrived).toHaveLength(2);
  expect(same.taken).toEqual(arrived);
  expect(other.taken).toEqual(kernel.seal(BURST, lanes[1], 5));
  same.isOpen = false;
  expect(kernel.send(BURST, [lanes[2]])).toBe(2);

  // The native kernel gives a closed lane's number to the next.
  kernel.closeLane(lanes[0]);
  kernel.send(BURST, [open(socket)]);
  await expect.poll(() => arrived).toHaveLength(4);
});
