import { once } from 'node:events';
import { createRequire } from 'node:module';
import * as fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loopbackSocket } from '../../test/harness/lossy-link.ts';
import { unlessMalformed } from '../protocols/malformed.ts';
import { MAX_RTP_PAYLOAD_BYTES, serializeRtp } from '../protocols/rtp/packet.ts';
import { deriveSessionKeys, SRTP_PROFILES } from '../protocols/srtp/keys.ts';
import { SrtpReceiver } from '../protocols/srtp/receiver.ts';
import { SrtpSender } from '../protocols/srtp/sender.ts';
import { createNativeKernel, NATIVE_KERNEL_FILE } from './native-kernel.ts';
import { createPortableKernel } from './portable-kernel.ts';
import { rewritePacket } from './send-kernel.ts';

const bytes = (minLength, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength }).map((array) => Buffer.from(array));
const word = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const master = fc
  .constantFrom(...Object.keys(SRTP_PROFILES))
  .chain((profile) =>
    fc.record({ profile: fc.constant(profile), key: bytes(16), salt: bytes(SRTP_PROFILES[profile].saltBytes) }),
  );
const rewrite = fc.record({
  ssrc: word,
  payloadType: fc.nat(127),
  indexOffset: fc.oneof(fc.integer({ min: -1_000, max: 70_000 }), fc.constantFrom(2 ** 32 - 1_010, 2 ** 47)),
  timestampOffset: word,
  counterOffsets: fc.option(fc.record({ pictureId: fc.nat(2 ** 15 - 1), baseLayerIndex: fc.nat(2 ** 15 - 1) }), {
    nil: undefined,
  }),
  transportCcId: fc.nat(14),
  extensionIds: fc.array(fc.nat(14), { minLength: 3, maxLength: 3 }),
  mid: fc.option(fc.record({ id: fc.integer({ min: 1, max: 14 }), data: bytes(1, 16) }), { nil: undefined }),
});
// Mostly of a few sizes, so that runs of equal packets form and break as they do in real frames.
const payloadLength = fc.oneof(
  { weight: 4, arbitrary: fc.constantFrom(1_188, 1_188, 1_188, 0, MAX_RTP_PAYLOAD_BYTES) },
  fc.nat(MAX_RTP_PAYLOAD_BYTES),
);
const plainPacket = fc.record({
  index: fc.integer({ min: 1_000, max: 140_000 }),
  timestamp: fc.oneof(word, fc.integer({ min: -(2 ** 40), max: 2 ** 40 })),
  marker: fc.boolean(),
  extensions: fc.oneof(fc.constant([]), fc.array(fc.option(bytes(1, 16), { nil: undefined }), { maxLength: 3 })),
  payload: fc.tuple(payloadLength, bytes(1, 8)).map(([length, fill]) => Buffer.alloc(length, fill)),
});
const counters = fc.constantFrom(
  undefined,
  { pictureId: 2, baseLayerIndex: 4 },
  { pictureId: 1 },
  { baseLayerIndex: 2 },
);
const packet = fc
  .tuple(plainPacket, counters, fc.boolean())
  .map(([plain, counters, isPadding]) => ({
    ...plain,
    isPadding,
    counters: plain.payload.length > 4 ? counters : undefined,
  }));
const transportNumber = fc.oneof(fc.nat(2 ** 17), fc.constant(2 ** 16 - 2));
const viewers = fc.array(fc.record({ master, rewrite, transportNumber }), { minLength: 1, maxLength: 3 });

const [[viewer]] = await fc.sample(viewers, { seed: 1, numRuns: 1 });

/** Returns a function that sends a burst through the kernel, and resolves with the datagrams that arrive. */
async function rig(kernel, address) {
  const [socket, sink] = await Promise.all([kernel.openSocket({ address, port: 0 }), loopbackSocket(address)]);
  onTestFinished(() => {
    socket.close();
    sink.close();
  });
  const received = [];
  sink.on('message', (datagram) => received.push(datagram.toString('hex')));
  return async (burst, audience) => {
    const destination = { socket, address, port: sink.address().port };
    const lanes = audience.map((member) => kernel.openLane(member.rewrite, new SrtpSender(member.master), destination));
    const numbers = audience.map((member) => member.transportNumber);
    expect(kernel.send(burst, lanes, numbers)).toBe(0);
    const sealed = lanes.flatMap((lane, at) => kernel.seal(burst, lane, numbers[at]));
    for (const lane of lanes) kernel.closeLane(lane);
    while (received.length < burst.length * lanes.length) await once(sink, 'message');
    expect(sealed.map((datagram) => datagram.toString('hex'))).toEqual(received);
    return received.splice(0);
  };
}

describe.each([
  ['with GSO', true, '127.0.0.1'],
  ['with GSO over IPv6', true, '::1'],
  ['without GSO', false, '127.0.0.1'],
])('the native kernel %s', (_, segmentationOffload, address) => {
  const rigs = () =>
    Promise.all([rig(createNativeKernel({ segmentationOffload }), address), rig(createPortableKernel(), address)]);

  test('emits the same bytes as its twin', async () => {
    const [native, portable] = await rigs();
    const property = fc.property(fc.array(packet, { maxLength: 20, size: 'max' }), viewers, async (burst, audience) => {
      expect(await native(burst, audience)).toEqual(await portable(burst, audience));
    });
    await fc.assert(property, { seed: 1, numRuns: 300 });
  });

  test.each([40, 1_188])('splits a run of %i-byte packets that is too long for one message', async (length) => {
    const [native, portable] = await rigs();
    const burst = Array.from({ length: 70 }, (_, n) => ({
      index: 1_000 + n,
      timestamp: 0,
      marker: false,
      extensions: [],
      payload: Buffer.alloc(length, n),
    }));
    const audience = [viewer];
    expect(await native(burst, audience)).toEqual(await portable(burst, audience));
  });

  test('sends datagrams as they are, like its twin, and none once the socket is closed', async () => {
    const lengths = [16, ...Array(60).fill(1_332), 204, 1_332, 1_472, 1_472];
    const datagrams = lengths.map((length, n) => Buffer.alloc(length, n));
    for (const kernel of [createNativeKernel({ segmentationOffload }), createPortableKernel()]) {
      const [socket, sink] = await Promise.all([kernel.openSocket({ address, port: 0 }), loopbackSocket(address)]);
      onTestFinished(() => void sink.close());
      const received = [];
      sink.on('message', (datagram) => received.push(datagram.toString('hex')));
      const send = kernel.routeTo({ socket, address, port: sink.address().port });
      expect(send(datagrams)).toBe(0);
      while (received.length < datagrams.length) await once(sink, 'message');
      socket.close();
      expect([received, send(datagrams)]).toEqual([datagrams.map((sent) => sent.toString('hex')), datagrams.length]);
    }
  });
});

test('the native kernel opens what node:crypto sealed, and leaves what was changed as it is', async () => {
  const { createOpener } = createNativeKernel();
  const property = fc.property(master, rewrite, packet, fc.nat(), fc.nat(), (keys, viewers, source, bit, length) => {
    const [plain, index] = [serializeRtp(rewritePacket(source, viewers)), source.index + viewers.indexOffset];
    const sealed = new SrtpSender(keys).sealRtp(plain, index);
    const open = createOpener(deriveSessionKeys(keys, 'rtp')).openRtp;
    const flipped = Buffer.from(sealed);
    flipped[(bit >> 3) % sealed.length] ^= 1 << (bit % 8);
    for (const forged of [flipped, sealed.subarray(0, length % sealed.length), Buffer.concat([sealed], 9_000)]) {
      const copy = Buffer.from(forged);
      expect([unlessMalformed(() => open(copy, index)), copy.equals(forged)]).toEqual([undefined, true]);
    }
    expect([open(sealed, index + 2 ** 16), open(sealed, index).equals(plain)]).toEqual([undefined, true]);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test('the native kernel opens SRTCP that node:crypto sealed, and nothing that was changed', async () => {
  const { createOpener } = createNativeKernel();
  const property = fc.property(master, bytes(8, 200), fc.nat(), (keys, plain, bit) => {
    const sealed = new SrtpSender(keys).sealRtcp(plain);
    const flipped = Buffer.from(sealed);
    // The flag beside the index is assumed and not read, so that is the one bit that may change.
    const flag = 8 * (sealed.length - (keys.profile === 'AEAD_AES_128_GCM' ? 4 : 14)) + 7;
    fc.pre(bit % (8 * sealed.length) !== flag);
    flipped[(bit >> 3) % sealed.length] ^= 1 << (bit % 8);
    const receiver = new SrtpReceiver(keys, createOpener);
    expect(receiver.openRtcp(flipped)).toBe('srtp-unauthentic');
    expect(receiver.openRtcp(sealed).equals(plain)).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test('the native kernel refuses what would overrun its buffers', async () => {
  const send = await rig(createNativeKernel(), '127.0.0.1');
  const [good] = await fc.sample(packet, { seed: 1, numRuns: 1 });
  const long = Buffer.alloc(17);
  for (const bad of [
    { payload: Buffer.alloc(MAX_RTP_PAYLOAD_BYTES + 1) },
    { payload: 'text' },
    { extensions: [long] },
    { index: null },
    { payload: Buffer.of(0x80, 0x80, 0xff), counters: { pictureId: 2 } },
    { payload: Buffer.of(0x80), counters: { baseLayerIndex: -1 } },
  ]) {
    await expect(send([{ ...good, ...bad }], [viewer])).rejects.toThrow('bad packet');
  }
  for (const bad of [{ mid: { id: 1, data: long } }, { extensionIds: [1, 2, 3, 4] }]) {
    await expect(send([good], [{ ...viewer, rewrite: { ...viewer.rewrite, ...bad } }])).rejects.toThrow('bad lane');
  }
  const binding = createRequire(import.meta.url)(NATIVE_KERNEL_FILE);
  expect(() => binding.send([good], Uint32Array.of(2 ** 31, 0), true)).toThrow('no such lane');
  for (const bad of [Buffer.alloc(2_000), Buffer.alloc(0), 'text'])
    expect(() => binding.sendDatagrams([bad], -1, Buffer.of(127, 0, 0, 1), 1, true)).toThrow('bad datagram');
  expect(() => binding.closeLane(9_999)).toThrow('no such lane');
});
