// Simulcast from end to end, on two relays. FFmpeg judges what viewers and recordings get.
import { expect, onTestFinished, test } from 'vitest';
import { H264 } from '../../relay-node/codecs/h264.ts';
import { transportCcPacket } from '../../relay-node/protocols/rtcp/transport-cc.ts';
import { EXTENSION } from '../../relay-node/protocols/rtp/extensions.ts';
import { findExtension } from '../../relay-node/protocols/rtp/packet.ts';
import { publishLikeObs } from '../clients/obs-like.ts';
import { makeOffer, postOffer, videoSection } from '../clients/offers.ts';
import { annexBFrames, joinAnnexB, opusPackets } from '../harness/clips.ts';
import { examine } from '../harness/flash-and-beep.ts';
import { startFleet } from '../harness/fleet.ts';
import { KEYFRAME, openProbe, watchProbe } from '../harness/probes.ts';
import { recorded, saved } from '../harness/recordings.ts';

const SIZES = ['640x360', '320x180', '160x90'];
const CLIPS = SIZES.map((size, rid) =>
  annexBFrames('H264', { seconds: 2, size, options: `-g 15 -b:v ${900 / 3 ** rid}k` }),
);
const OPUS = opusPackets(1);
const WITH_FEEDBACK = { rtx: true, lines: [`a=extmap:3 ${EXTENSION.transportCc}`, 'a=rtcp-fb:96 transport-cc'] };

async function publishLayers(stream) {
  const paused = new Set();
  const layers = CLIPS.map((clip, rid) => (number) => (paused.has(rid) ? undefined : clip[number % clip.length]));
  const publisher = await publishLikeObs(stream.whip, { layers, opus: OPUS });
  onTestFinished(() => publisher.close().catch(() => {}));
  return { ...publisher, paused };
}

/** What FFmpeg makes of a probe's whole frames, once they have no gap. */
async function decoded({ rtp }) {
  const media = rtp.filter(({ payloadType }) => payloadType === 96);
  const whole = media.slice(0, 1 + media.findLastIndex(({ marker }) => marker));
  expect(whole.filter(({ sequenceNumber }, at) => sequenceNumber !== whole[0].sequenceNumber + at)).toEqual([]);
  const units = [];
  for (const { payload } of whole) {
    if (H264.typeOf(payload[0]) !== H264.fragmentType) units.push([payload]);
    else if (payload[1] & 0x80)
      units.push([Buffer.of(H264.restoreHeader(payload[0], payload[1] & 0x1f)), payload.subarray(2)]);
    else units.at(-1).push(payload.subarray(2));
  }
  const file = await saved(new Response(joinAnnexB(units.map((parts) => Buffer.concat(parts)))));
  const { sizes, complaints } = await examine(file, ['-f', 'h264']);
  return { sizes, complaints };
}

const framesOf = ({ rtp }) => rtp.filter(({ marker }) => marker).length;

async function expectMoreFrames(...viewers) {
  const before = viewers.map(framesOf);
  await expect.poll(() => viewers.every((viewer, at) => framesOf(viewer) > before[at] + 8)).toBe(true);
}

test("OBS's layers cross a hop, are chosen by name or as the best, stand in for each other, and are recorded", async () => {
  const fleet = await startFleet({ root: '--max-sessions 1' });
  const stream = recorded(fleet, await fleet.newStream());
  await stream.start({ layer: '1', format: 'ts' });
  const publisher = await publishLayers(stream);
  expect(publisher.offer).not.toMatch(/a=mid:1[\s\S]*a=ssrc/);
  expect(publisher.answer).toContain('a=rid:0 recv\r\na=rid:1 recv\r\na=rid:2 recv\r\na=simulcast:recv 0;1;2');
  await fleet.add('leaf');
  const layersOf = async () => (await fleet.api(`/streams/${stream.path}`)).layers;
  expect((await layersOf()).map(({ id, active, width, height }) => [id, active, `${width}x${height}`])).toEqual(
    SIZES.map((size, rid) => [`${rid}`, true, size]),
  );

  const best = await watchProbe(stream);
  await expectMoreFrames(best);
  const named = await watchProbe({ whep: `${stream.whep}&layer=2` });
  await expectMoreFrames(named);
  expect(await fleet.parentsOf(stream)).toEqual({ leaf: 'root' });
  const refused = await postOffer(`${stream.whep}&layer=high`, makeOffer('recvonly'));
  expect([refused.status, (await refused.json()).detail]).toEqual([
    400,
    expect.stringContaining('Choose one of 0, 1, 2, auto.'),
  ]);

  publisher.paused.add(0).add(2);
  const current = () => Promise.all([best, named].map(async ({ id }) => (await fleet.client.getSession({ id })).layer));
  await expect.poll(current).toEqual(['1', '1']);
  await expectMoreFrames(best, named);
  await stream.stop();
  expect(await Promise.all([best, named].map(decoded))).toEqual([
    { sizes: ['640x360', '320x180'], complaints: [] },
    { sizes: ['160x90', '320x180'], complaints: [] },
  ]);
  const [recording] = await stream.uploaded();
  const film = await examine(await stream.download(recording));
  expect([film.sizes, film.complaints, film.soundMs > 1_000]).toEqual([['320x180'], [], true]);
});

test('a viewer whose feedback shows a full link is moved down and probed, and no number is used twice', async () => {
  const fleet = await startFleet({ only: '' });
  const stream = recorded(fleet, await fleet.newStream());
  await stream.start();
  await publishLayers(stream);
  const viewer = await watchProbe(stream, { section: WITH_FEEDBACK });
  const numberOf = (packet) => findExtension(packet, 3).readUInt16BE();
  // The packets all arrive, but are reported as if they had passed a link of this rate.
  const link = { bps: 250_000, freeAtMs: 0 };
  viewer.on('rtp', (packet) => {
    link.freeAtMs = Math.max(link.freeAtMs, performance.now()) + (8000 * (70 + packet.payload.length)) / link.bps;
    const feedback = { ssrc: 1, mediaSsrc: packet.ssrc, feedbackCount: 0, baseSequence: numberOf(packet) };
    viewer.sendRtcp(transportCcPacket({ ...feedback, arrivalsMs: [link.freeAtMs] }));
  });
  const session = () => fleet.client.getSession({ id: viewer.id });
  await expect.poll(async () => (await session()).layer).toBe('2');
  expect((await session()).linkBitrate).toBeLessThan(260_000);
  await expectMoreFrames(viewer);
  viewer.sendRtcp({
    type: 'nack',
    ssrc: 1,
    mediaSsrc: viewer.rtp[0].ssrc,
    sequenceNumbers: [viewer.rtp.at(-1).sequenceNumber],
  });
  await expect
    .poll(() => viewer.rtp.some(({ payloadType, payload }) => payloadType === 97 && payload.length > 0))
    .toBe(true);
  await expect
    .poll(() => viewer.rtp.some(({ payloadType, payload }) => payloadType === 97 && payload.length === 0))
    .toBe(true);

  expect(viewer.rtp.map(numberOf)).toEqual([...viewer.rtp.keys()]);
  expect(new Set(viewer.rtp.map(({ ssrc, sequenceNumber }) => `${ssrc} ${sequenceNumber}`)).size).toBe(
    viewer.rtp.length,
  );
  const { sizes, complaints } = await decoded(viewer);
  expect([sizes[0], sizes.at(-1), complaints]).toEqual(['640x360', '160x90', []]);
  await stream.stop();
  expect((await examine(await stream.download((await stream.uploaded())[0]))).sizes).toEqual(['640x360']);
});

test('each layer is repaired over its own RTX stream, which is known by its rid', async () => {
  const fleet = await startFleet({ only: '' });
  const stream = await fleet.newStream();
  const lines = [`a=extmap:2 ${EXTENSION.rid}`, `a=extmap:3 ${EXTENSION.repairedRid}`, 'a=simulcast:send a;b'];
  const publisher = await openProbe(stream.whip, 'sendonly', { sections: [videoSection({ rtx: true, lines })] });
  const send = (ssrc, index, payload, id, rid) =>
    publisher.sendRtp({
      ssrc,
      index,
      payloadType: 96 + (ssrc % 2),
      payload,
      extensions: id ? [{ id, data: Buffer.from(rid) }] : [],
    });
  for (const [ssrc, rid, lost] of [
    [10, 'a', 101],
    [20, 'b', 501],
  ]) {
    send(ssrc, lost - 1, Buffer.from(KEYFRAME), 2, rid);
    send(ssrc, lost + 1, Buffer.from('a'));
    await expect
      .poll(() => publisher.rtcp)
      .toContainEqual(expect.objectContaining({ mediaSsrc: ssrc, sequenceNumbers: [lost] }));
    send(ssrc + 1, 1, Buffer.alloc(0), 3, rid);
    send(ssrc + 1, 2, Buffer.of(lost >> 8, lost, 0x61));
  }
  const statistics = async () => (await fleet.client.getSession({ id: publisher.id })).statistics;
  await expect.poll(statistics).toMatchObject({ packetsRecovered: 2, packetsLost: 0 });
});
