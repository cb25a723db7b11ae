// Data channels in Chromium and Firefox, against `millrace serve`.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { MAX_DATA_MESSAGE_BYTES } from '../../../shared/messages.ts';
import { launchChromium, launchFirefox, openTab } from '../../clients/browser.ts';
import { loopbackSocket, startLossyLink } from '../../harness/lossy-link.ts';
import { scratchFile } from '../../harness/per-test.ts';
import { startServer } from '../../harness/server.ts';
import { clipWithTelemetry, isDamaged, packetFor } from '../../harness/telemetry.ts';
import { ffmpegSends } from '../../harness/ts-clients.ts';

const IN_PAGE = readFileSync(`${import.meta.dirname}/in-page.js`, 'utf8');
const METHODS = ['open', 'send', 'close', 'state', 'got', 'pictures', 'maxMessageSize'];
const SLOWLY = { timeout: 120_000 };
const counting = (count, pad = 0) => Array.from({ length: count }, (_, number) => `${number}`.padEnd(pad));
const isRising = (texts) => texts.every((text, at) => at === 0 || Number(text) > Number(texts[at - 1]));

let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

describe.each([
  ['Chromium', launchChromium],
  ['Firefox', launchFirefox],
])('%s', (name, launch) => {
  let browser;
  beforeAll(async () => {
    browser = await launch();
  });
  afterAll(() => browser?.close());

  /** Returns the function that joins, and resolves when the relay has the session's channels. */
  async function openPage() {
    const page = await openTab(browser, `${server.url}/readyz`);
    await page.evaluate(IN_PAGE);
    const call = (method, ...args) => page.evaluate((what, rest) => globalThis.client[what](...rest), method, args);
    let sessions = 0;
    return async (url, channels, link) => {
      const id = ++sessions;
      const path = new URL(url).pathname.slice('/whip/'.length);
      const count = async () => (await server.sessions(path)).reduce((sum, { data }) => sum + (data?.channels ?? 0), 0);
      const before = await count();
      await call('join', id, url, channels, link?.port);
      await expect.poll(count, SLOWLY).toBeGreaterThanOrEqual(before + Object.keys(channels).length);
      const session = Object.fromEntries(METHODS.map((method) => [method, (...args) => call(method, id, ...args)]));
      for (const label of Object.keys(channels)) await expect.poll(() => session.state(label)).toBe('open');
      return { ...session, json: async (label) => (await session.got(label)).map((text) => JSON.parse(text)) };
    };
  }

  async function streamWithSender() {
    const stream = await server.newStream();
    const { urls } = await server.client.createToken({ body: { action: 'play', path: stream.path, canSend: true } });
    return { ...stream, sending: urls.whep };
  }

  test('text and binary, from empty to the advertised size, go down and come back', async () => {
    const [stream, join] = [await streamWithSender(), await openPage()];
    const publisher = await join(stream.whip, { chat: {}, other: {} });
    const [sender, plain] = [await join(stream.sending, { chat: {} }), await join(stream.whep, { '*': {}, chat: {} })];
    expect(await publisher.maxMessageSize()).toBe(MAX_DATA_MESSAGE_BYTES);
    const messages = ['grüß 🎥', '', 0, 1, 1_135, 1_200, 65_537, MAX_DATA_MESSAGE_BYTES, 'x'.repeat(100_000), 'end'];
    await publisher.send('other', ['for the wildcard']);
    await publisher.send('chat', messages);
    for (const viewer of [sender, plain]) await expect.poll(() => viewer.got('chat')).toEqual(messages);
    expect(await plain.got('other')).toEqual(['for the wildcard']);

    await plain.send('chat', ['not allowed']);
    await expect.poll(() => plain.json('sensor-error')).toMatchObject([{ code: 'send-forbidden' }]);
    await sender.send('chat', messages);
    await expect.poll(() => publisher.got('chat')).toEqual(messages);
  });

  test('a channel is closed by either end, and its stream is used again', async () => {
    const [stream, join] = [await server.newStream(), await openPage()];
    const publisher = await join(stream.whip, { chat: {} });
    const viewer = await join(stream.whep, { 'sensor-error': {} });
    for (const round of counting(4)) {
      await viewer.open('chat');
      await expect.poll(async () => (await server.sessions(stream.path)).map(({ data }) => data.channels)).toContain(2);
      await publisher.send('chat', [round]);
      await expect.poll(() => viewer.got('chat')).toEqual([round]);
      await viewer.close('chat');
      await expect.poll(() => viewer.state('chat')).toBe('closed');
    }
    await viewer.open('long', { label: 'x'.repeat(129) });
    await viewer.open('agreed', { negotiated: true, id: 100 });
    await expect.poll(() => viewer.state('agreed')).toBe('open');
    await viewer.send('agreed', ['anyone?']);
    for (const label of ['long', 'agreed']) await expect.poll(() => viewer.state(label)).toBe('closed');
    const codes = async () => (await viewer.json('sensor-error')).map(({ code }) => code).sort();
    await expect.poll(codes).toEqual(['label-too-long', 'not-announced']);
  });

  test('a publisher that sends 6 MB at once is slowed, and loses nothing', async () => {
    const [stream, join] = [await server.newStream(), await openPage()];
    const publisher = await join(stream.whip, { files: {} });
    const viewer = await join(stream.whep, { files: {} });
    const sizes = Array.from({ length: 100 }, (_, number) => 60_000 + number);
    const startMs = performance.now();
    await publisher.send('files', sizes);
    await expect.poll(() => viewer.got('files'), SLOWLY).toEqual(sizes);
    expect(performance.now() - startMs).toBeGreaterThan(4_500);
  });

  test('with a tenth lost each way, every kind of channel keeps its promise', async () => {
    const [stream, join] = [await streamWithSender(), await openPage()];
    const link = await startLossyLink(server.webrtcPort, { delayMs: 15, reordering: 0.05 });
    onTestFinished(link.close);
    const kinds = {
      sure: {},
      loose: { ordered: false },
      once: { maxRetransmits: 0 },
      timed: { maxPacketLifeTime: 40 },
    };
    const publisher = await join(stream.whip, Object.fromEntries(Object.keys(kinds).map((label) => [label, {}])));
    const viewer = await join(stream.sending, kinds, link);
    const texts = counting(60, 1_500);
    for (const [from, to] of [
      [publisher, viewer],
      [viewer, publisher],
    ]) {
      link.loss = 0.1;
      for (const label of ['sure', 'loose']) await from.send(label, texts);
      await expect.poll(() => to.got('sure'), SLOWLY).toEqual(texts);
      await expect.poll(async () => (await to.got('loose')).sort((a, b) => a - b), SLOWLY).toEqual(texts);
      expect(await to.got('loose')).not.toEqual(texts);
      for (const label of ['once', 'timed']) {
        link.loss = 0.1;
        for (const text of texts) await from.send(label, [text]).then(() => new Promise((go) => setTimeout(go, 30)));
        link.loss = 0;
        // What has been given up must not hold up what follows.
        await expect.poll(() => from.send(label, ['end']).then(() => to.got(label)), SLOWLY).toContain('end');
        const got = (await to.got(label)).filter((text) => text !== 'end');
        expect([label, got.length > 0, isRising(got)]).toEqual([label, true, true]);
        // Firefox itself keeps sending a message whose lifetime is over.
        if (from === publisher || label === 'once') expect(got.length, label).toBeLessThan(texts.length);
      }
    }
    expect(link.largestDown).toBeLessThanOrEqual(1_250);
  });

  /** Firefox has no H.264 here, and no browser takes B-frames, so those pictures are transcoded. */
  test.for([
    ['SRT', '-bf 0'],
    ['UDP', '-bf 2'],
  ])('KLV that FFmpeg sends over %s (%s) names the picture on the screen', async ([protocol, options], context) => {
    const socket = await loopbackSocket();
    const { port } = socket.address();
    socket.close();
    const stream = await server.streamIn({ udp: protocol === 'UDP' ? [{ ports: port, stream: 'cam' }] : [] });
    const file = scratchFile('clip.ts', clipWithTelemetry(30, options));
    const url =
      protocol === 'UDP'
        ? `udp://127.0.0.1:${port}?pkt_size=1316`
        : (await server.issue('publish', stream.path)).urls.srt;
    const join = await openPage();
    const ffmpeg = ffmpegSends(context, file, url, '-map 0 -c copy -f mpegts');
    await expect.poll(async () => (await server.api(`/streams/${stream.path}`)).tracks?.length).toBe(2);
    const raw = { label: 'klv-data', protocol: 'raw' };
    const unordered = { ordered: false };
    const viewer = await join(stream.whep, {
      'klv-data': unordered,
      raw,
      'sensor-state': {},
      'sensor-error': unordered,
    });
    await expect.poll(async () => (await viewer.pictures()).length).toBeGreaterThan(200);
    const pictures = await viewer.pictures();
    await expect.poll(async () => (await viewer.pictures()).length).toBeGreaterThan(pictures.length + 30);
    await ffmpeg.stop('SIGKILL');
    await expect.poll(async () => (await viewer.json('sensor-state')).at(-1).state).toBe('gone');

    const decoded = await viewer.json('klv-data');
    const numberAt = new Map(decoded.map(({ rtpTimestamp, st0601 }) => [rtpTimestamp, Number(st0601.missionId)]));
    const first = Math.min(...numberAt.values());
    const shown = pictures.filter(({ number }) => number > first && !isDamaged(number));
    const wrong = shown.filter(({ number, rtpTimestamp }) => numberAt.get(rtpTimestamp) !== number);
    const late = shown.filter(({ isAnnounced }) => !isAnnounced);
    console.log(
      `${name}, ${protocol}: ${shown.length} pictures, ${wrong.length} read late, ${late.length} shown before their KLV came`,
    );
    // On a busy machine, a later picture may be on the screen by the time that the page reads its bars.
    expect(wrong.filter(({ number, rtpTimestamp }) => !(number > numberAt.get(rtpTimestamp)))).toEqual([]);
    expect([shown.length > 100, wrong.length < shown.length / 20]).toEqual([true, true]);
    for (const bytes of (await viewer.got('raw')).map((each) => Buffer.from(each))) {
      const number = numberAt.get(bytes.readUInt32BE(2));
      if (bytes[0] === 1 && number !== undefined) expect(bytes.subarray(6)).toEqual(packetFor(number));
    }
    expect((await viewer.got('raw')).length).toBeGreaterThan(decoded.length);
    expect((await viewer.json('sensor-error')).map(({ code }) => code)).toContain('klv-checksum');
  });
});
