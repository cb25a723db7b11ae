// Several videos of one stream, with real pictures, on relays in this process.
import { spawnSync } from 'node:child_process';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { nowMs } from '../../../relay-node/net/clock.ts';
import { startRelay } from '../../../relay-node/relay.ts';
import { FrameInlet } from '../../../relay-node/stream/frames/frame-inlet.ts';
import { Playback } from '../../../relay-node/stream/playback/playback.ts';
import { StreamTable } from '../../../relay-node/stream/stream-table.ts';
import { DEFAULT_POLICY } from '../../../shared/policy.ts';
import { launchChromium } from '../../clients/browser.ts';
import { expectWidth, longestFreezeMs, openLayersClient } from '../../clients/layers-browser.ts';
import { readVariants } from '../../harness/made-up-variants.ts';
import { PATH, relayOptions, standInEdge } from '../../harness/stand-in-edge.ts';
import { clipOf, publishEncoded } from '../adaptation/sources.ts';

const FRAME_MS = 1000 / 15;

let chromium;
beforeAll(async () => {
  chromium = await launchChromium();
});
afterAll(() => chromium?.close());

/** `streams` gives the table of the relay that was first asked for a session. */
async function rig(...ids) {
  const entering = vi.spyOn(StreamTable.prototype, 'enter');
  const edge = await standInEdge();
  const relays = await Promise.all(ids.map((id) => startRelay(relayOptions(edge.url, id))));
  onTestFinished(async () => {
    await Promise.all(relays.map((relay) => relay.close()));
    edge.close();
    entering.mockRestore();
  });
  await Promise.all(ids.map((id) => edge.relayOf(id).linked.promise));
  // A page of the same origin as the stand-in, which knows nothing of CORS.
  const openClient = () => openLayersClient(chromium, edge);
  const local = (url) => url.replace('127.0.0.1', 'localhost');
  return { edge, openClient, local, streams: () => entering.mock.contexts[0] };
}

/** The time of each picture of VP8, by the number that FFmpeg reads off its bars. */
function timesByNumber(frames) {
  const head = Buffer.from('DKIF\0\0\x20\0VP80'.padEnd(32, '\0'), 'latin1');
  head.writeUInt32LE(30, 16);
  head.writeUInt32LE(1, 20);
  const pieces = frames.flatMap(({ data }, place) => {
    const before = Buffer.alloc(12);
    before.writeUInt32LE(data.length);
    before.writeUInt32LE(place, 4);
    return [before, data];
  });
  const filter = 'crop=iw:ih/8:0:ih/16,scale=10:1:flags=neighbor,format=gray';
  const options = ['-v', 'error', '-i', '-', '-vf', filter, '-vsync', 'passthrough', '-f', 'rawvideo', '-'];
  const { stdout, stderr } = spawnSync('ffmpeg', options, { input: Buffer.concat([head, ...pieces]) });
  expect([`${stderr}`, stdout.length]).toEqual(['', 10 * frames.length]);
  const numberAt = (place) =>
    stdout.subarray(10 * place, 10 * place + 10).reduceRight((sum, bar) => 2 * sum + (bar >> 7), 0);
  return new Map(frames.map(({ presentMs }, place) => [numberAt(place), presentMs]));
}

test("each picture of Chromium's simulcast has one time in every layer, whenever its reader began", async () => {
  const { edge, openClient, local, streams } = await rig('root');
  await (await openClient()).publish(local(edge.relayOf('root').whip));
  const stream = streams().find(PATH);
  await expect.poll(() => stream.simulcast?.layers.every(({ isActive }) => isActive), { timeout: 90_000 }).toBe(true);
  const readers = [];
  for (const video of ['source', 'low', 'mid', 'high']) {
    readers.push(readVariants(stream, { video }));
    await expect.poll(() => readers.at(-1).frames.length).toBeGreaterThan(120);
  }
  for (const { playback } of readers) playback.close();
  const [own, ...layers] = readers.map(({ frames }) => timesByNumber(frames));
  for (const times of layers) {
    const errorsMs = [...times].flatMap(([number, atMs]) => (own.has(number) ? Math.abs(atMs - own.get(number)) : []));
    const sorted = errorsMs.toSorted((a, b) => a - b);
    console.log(
      `${sorted.length} pictures: median ${sorted[sorted.length >> 1].toFixed(1)} ms, worst ${sorted.at(-1).toFixed(1)} ms`,
    );
    expect([sorted.length > 100, sorted.at(-1) < FRAME_MS]).toEqual([true, true]);
  }
});

test('Chromium plays each of two named videos from a copy, and is undisturbed while the other leaves and returns', async () => {
  const { edge, openClient, local, streams } = await rig('root', 'leaf');
  const [root, leaf] = ['root', 'leaf'].map(edge.relayOf);
  const inlet = new FrameInlet();
  const [tracks, absent] = [[], new Set()];
  const declare = () =>
    inlet.declare(
      tracks.filter(({ name }) => !absent.has(name)),
      undefined,
    );
  for (const [name, size] of Object.entries({ wide: '640x360', close: '320x180' })) {
    await publishEncoded({ whip: `${root.whip}-${name}` }, { layers: [clipOf(size, 400, 1)] });
    const own = {};
    const listener = {
      onTracks(given) {
        for (const track of given) {
          own[track.kind] = { ...track, id: tracks.length, name: `${name}-${track.kind}` };
          tracks.push(own[track.kind]);
        }
        declare();
      },
      onFrame: (frame) =>
        void (absent.has(own[frame.track.kind].name) || inlet.write({ ...frame, track: own[frame.track.kind] })),
    };
    const playback = new Playback(
      { video: ['H264'], audio: name === 'close' ? ['opus'] : undefined },
      listener,
      () => {},
    );
    playback.follow(streams().find(`${PATH}-${name}`));
    onTestFinished(() => playback.close());
  }
  streams().enter('publish', { path: PATH, policy: DEFAULT_POLICY }, (stream) => {
    const source = { id: 'channel', createdAtMs: nowMs(), heardAtMs: nowMs(), inlets: [], frames: inlet };
    stream.addSource(Object.assign(source, { onAir() {}, close: () => stream.removeSource(source) }));
  });
  await edge.attach(leaf, root);

  const client = await openClient();
  const [best, second] = [await client.watch(local(leaf.whep)), await client.watch(local(leaf.whep))];
  await expectWidth(best, 640, 20);
  const [, { id: sessionId }] = (await leaf.ask('session.list', { limit: 10 })).items.toSorted((a, b) =>
    a.createdAt.localeCompare(b.createdAt),
  );
  await leaf.ask('webrtc.layers', { sessionId, choice: { layer: 'close-video' } });
  await expectWidth(second, 320, 20);
  const before = (await second.log()).shown.length;
  absent.add('wide-video');
  declare();
  await expectWidth(best, 320, 30);
  absent.clear();
  declare();
  await expectWidth(best, 640, 30);
  const shown = (await second.log()).shown.slice(before);
  const { video, audio } = await second.stats();
  console.log(`The other viewer's longest freeze was ${longestFreezeMs(shown)} ms.`);
  expect([new Set(shown.map(({ width }) => width)), video.pliCount, video.packetsLost]).toEqual([new Set([320]), 0, 0]);
  expect([audio.totalAudioEnergy > 0, longestFreezeMs(shown) < 500]).toEqual([true, true]);
});
