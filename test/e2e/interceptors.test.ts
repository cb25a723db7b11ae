import { afterAll, beforeAll, expect, test } from 'vitest';
import { expectFlow, publishProbe, watchProbe } from '../harness/probes.ts';
import { startServer } from '../harness/server.ts';

let server;
beforeAll(async () => {
  server = await startServer(['--interceptor', 'examples/frame-rate.ts', '--interceptor', 'test/fixtures/meddler.ts']);
});
afterAll(() => server?.stop());

test("the manual's example logs a frame rate", async () => {
  const publisher = await publishProbe(await server.newStream());
  const rates = () =>
    server
      .log()
      .filter(({ msg }) => msg === 'frame rate')
      .map(({ framesPerSecond }) => framesPerSecond);
  await expect.poll(() => publisher.say('frame') ?? Math.max(...rates())).toBeGreaterThan(0);
});

test("one viewer's packets are changed, resent as changed, and never sent twice under one index", async () => {
  const stream = await server.newStream();
  const publisher = await publishProbe(stream);
  const [plain, changed] = await Promise.all([
    watchProbe(stream),
    watchProbe(stream, { section: { payloadType: 100 } }),
  ]);
  const datagrams = [];
  changed.on('datagram', (datagram) => datagram[1] === 0x80 + 100 && datagrams.push(datagram));
  for (const text of ['one', 'two']) publisher.say(text);
  await expect.poll(plain.texts).toEqual(['one', 'two']);
  await expect.poll(changed.texts).toEqual(['ONE', 'TWO']);

  const [{ ssrc, sequenceNumber }] = changed.rtp;
  changed.sendRtcp({ type: 'nack', ssrc: 1, mediaSsrc: ssrc, sequenceNumbers: [sequenceNumber] });
  await expect.poll(() => datagrams.slice(2)).toEqual([datagrams[0]]);
});

test('an interceptor that throws ends only its own session', async () => {
  const stream = await server.newStream();
  const publisher = await publishProbe(stream);
  const [doomed, spared] = await Promise.all([
    watchProbe(stream, { section: { payloadType: 101 } }),
    watchProbe(stream),
  ]);
  await expectFlow(publisher, spared);
  await expect.poll(() => doomed.closedBy).toBe('close_notify');
  await expectFlow(publisher, spared);
  await expect.poll(() => server.endings(stream.path)).toEqual(['play interceptor-failed']);
  expect(server.log()).toContainEqual(expect.objectContaining({ interceptor: 'test/fixtures/meddler.ts' }));
});

test('a broken packet from an interceptor ends its publisher, and the viewers wait for the next', async () => {
  const stream = await server.newStream();
  const publisher = await publishProbe(stream);
  const viewer = await watchProbe(stream);
  publisher.say('inflate');
  await expect.poll(() => server.endings(stream.path)).toEqual(['publish interceptor-failed']);
  await expectFlow(await publishProbe(stream), viewer);
});
