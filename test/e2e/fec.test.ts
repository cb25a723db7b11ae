// FEC through the whole server, packet by packet. test/proof/fec has it with browsers.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { EXTENSION } from '../../relay-node/protocols/rtp/extensions.ts';
import { FecDecoder } from '../../relay-node/protocols/rtp/fec-decoder.ts';
import { serializeRtp } from '../../relay-node/protocols/rtp/packet.ts';
import { unwrapRed, wrapRed } from '../../relay-node/protocols/rtp/red.ts';
import { unwrapRtx } from '../../relay-node/protocols/rtp/rtx.ts';
import { makeParity, serializeParity } from '../../relay-node/protocols/rtp/ulpfec.ts';
import { videoSection } from '../clients/offers.ts';
import { KEYFRAME, keepSaying, openProbe, publishProbe, SSRC, watchProbe } from '../harness/probes.ts';
import { startServer } from '../harness/server.ts';

const [RED, RTX_OF_RED, ULPFEC] = [116, 117, 118];
const TRANSPORT_CC_ID = 3;
const FEC_LINES = [
  `a=rtpmap:${RED} red/90000`,
  `a=rtpmap:${RTX_OF_RED} rtx/90000`,
  `a=fmtp:${RTX_OF_RED} apt=${RED}`,
  `a=rtpmap:${ULPFEC} ulpfec/90000`,
];

let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

function connect(url, direction, { types = [RED, RTX_OF_RED, ULPFEC], ...options } = {}) {
  const lines = [...FEC_LINES, `a=extmap:${TRANSPORT_CC_ID} ${EXTENSION.transportCc}`, 'a=rtcp-fb:96 transport-cc'];
  const section = videoSection({ rtx: true, lines, ...options });
  return openProbe(url, direction, { sections: [{ ...section, payloadTypes: [...section.payloadTypes, ...types] }] });
}

const agreedLines = ({ answer }) => FEC_LINES.filter((line) => answer.includes(line));
const statisticsOf = async ({ id }) => (await server.client.getSession({ id })).statistics;

test.each([
  ['that offers it all', {}, {}, FEC_LINES],
  ['in an app that forbids it', { fecFromPublishers: false }, {}, []],
  ['of VP9', {}, { codec: 'VP9' }, []],
  ['that offers RED alone', {}, { types: [RED, RTX_OF_RED] }, []],
  ['that would lose its RTX', {}, { types: [RED, ULPFEC] }, []],
])('the answer to a publisher %s', async (_, settings, options, lines) => {
  const { whip } = await server.streamIn(settings);
  expect(agreedLines(await connect(whip, 'sendonly', options))).toEqual(lines);
});

test("a publisher's lost packet is rebuilt, and by default a viewer gets plain packets without a gap", async () => {
  const stream = await server.newStream();
  const publisher = await connect(stream.whip, 'sendonly', { ssrc: SSRC });
  const viewer = await connect(stream.whep, 'recvonly');
  const texts = [`${KEYFRAME}first`, 'a lost one', 'a third', 'a last'];
  const header = { ssrc: SSRC, payloadType: 96, marker: true, timestamp: 0, extensions: [] };
  const [first, lost, third, last] = texts.map((text) => ({ ...header, payload: Buffer.from(text) }));
  const payload = serializeParity(
    makeParity(
      2,
      [0, 1],
      [lost, third].map((packet) => serializeRtp(packet)),
    ),
  );
  const wire = { 1: first, 3: third, 4: { ...header, payloadType: ULPFEC, payload }, 5: last };
  for (const [index, packet] of Object.entries(wire)) publisher.sendRtp({ ...wrapRed(packet, RED), index: +index });

  const received = () => viewer.rtp.filter(({ payloadType }) => payloadType === 96);
  await expect.poll(received).toHaveLength(texts.length);
  const ordered = received().toSorted((a, b) => a.sequenceNumber - b.sequenceNumber);
  const found = ordered.map(({ sequenceNumber, payload }) => [
    sequenceNumber - ordered[0].sequenceNumber,
    `${payload}`,
  ]);
  expect([found, agreedLines(viewer)]).toEqual([[...texts.entries()], []]);
  expect(await statisticsOf(publisher)).toMatchObject({ packetsRebuilt: 1, parityPackets: 1, packetsLost: 0 });
});

test('a viewer that reports loss gets parity that rebuilds what it was sent, and NACK still works', async () => {
  const stream = await server.streamIn({ fecToViewers: true });
  keepSaying(await publishProbe(stream), 'x'.repeat(300));
  const [viewer, plain] = await Promise.all([connect(stream.whep, 'recvonly'), watchProbe(stream)]);
  const ofType = (type) => viewer.rtp.filter(({ payloadType }) => payloadType === type);
  const inRed = (type) => ofType(RED).flatMap((packet) => (packet.payload[0] === type ? unwrapRed(packet) : []));
  await expect.poll(() => inRed(96).length).toBeGreaterThan(3);
  expect(inRed(ULPFEC)).toEqual([]);

  const [{ ssrc, sequenceNumber }] = ofType(RED);
  const block = { ssrc, fractionLost: 0, jitter: 0, lastSenderReport: 0, delaySinceSenderReport: 0 };
  for (const packetsLost of [0, 5]) {
    const reports = [{ ...block, packetsLost, highestSequence: sequenceNumber + 20 * packetsLost }];
    viewer.sendRtcp({ type: 'receiver-report', ssrc: 1, reports });
  }
  await expect.poll(() => inRed(ULPFEC).length).toBeGreaterThan(1);
  const [, parity] = inRed(ULPFEC);
  const sent = inRed(96).filter((packet) => packet.sequenceNumber < parity.sequenceNumber);
  const lost = sent.pop();
  const decoder = new FecDecoder(ssrc, TRANSPORT_CC_ID);
  for (const packet of sent) decoder.addMedia(packet);
  const extensions = lost.extensions.map(({ id }) => ({ id }));
  expect(decoder.addParity(parity)).toMatchObject([{ ...lost, extensions }]);

  viewer.sendRtcp({ type: 'nack', ssrc: 1, mediaSsrc: ssrc, sequenceNumbers: [sequenceNumber] });
  const resent = () => ofType(RTX_OF_RED).map((packet) => unwrapRtx(packet, { ssrc, payloadType: RED }));
  for (const again of [
    { sequenceNumber, payload: ofType(RED)[0].payload },
    { sequenceNumber: parity.sequenceNumber, payload: Buffer.alloc(0) },
  ])
    await expect.poll(resent).toContainEqual(expect.objectContaining(again));
  expect((await statisticsOf(viewer)).parityPackets).toBeGreaterThan(1);
  expect(new Set(plain.rtp.map(({ payloadType }) => payloadType))).toEqual(new Set([96]));
});
