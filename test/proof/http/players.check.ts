// Players that are not ours, on every kind of source, while every playlist is held against the rules.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../../clients/browser.ts';
import { followHls } from '../../clients/hls-follower.ts';
import { delaysOf, httpUrls, medianOf } from '../../clients/players.ts';
import { ffmpeg } from '../../harness/clips.ts';
import {
  clipIn,
  expectEach,
  expectPlaying,
  openPlayers,
  SIZES,
  sendClip,
  startPlayers,
  WIDTHS,
} from '../../harness/http-viewing.ts';
import { temporaryDirectory } from '../../harness/process.ts';
import { startServer } from '../../harness/server.ts';

/** A browser tells the time of its sound only to a buffer or two. FFmpeg's checks are closer. */
const SYNC_MS = 100;

const directory = temporaryDirectory();
let server;
let chromium;
let clips;
beforeAll(async () => {
  clips = SIZES.map((size) => clipIn(directory.path, { size }));
  // Now, since making one blocks for longer than the edge keeps an idle connection.
  for (const gopSeconds of [1, 8]) clipIn(directory.path, { gopSeconds });
  [server, chromium] = await Promise.all([startServer(['--max-transcodes', '8']), launchChromium()]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]).then(directory.remove));

const inBrowser = (codec) => async (stream, turn) =>
  (await openPlayers(chromium, server)).publish(stream.whip, { size: SIZES[turn], codec });

async function watchAll(stream, names) {
  const urls = httpUrls(stream);
  const players = await startPlayers(await openPlayers(chromium, server), urls, names);
  const followers = await Promise.all([urls.hls, urls.ts].map(followHls));
  const expectRulesKept = async () => {
    for (const follower of followers) {
      const violations = await follower.stop();
      for (const { rule, texts } of violations) console.log(`These break ${rule}:\n${texts.join('\n')}`);
      expect.soft(violations).toEqual([]);
    }
  };
  return { players, followers, expectRulesKept };
}

test.for([
  ['WHIP with H.264 and Opus', inBrowser('H264')],
  ['WHIP with VP8 and Opus', inBrowser('VP8')],
  ['RTMP with B-frames', (stream, turn) => sendClip(server, stream, 'rtmp', clips[turn])],
  ['SRT with B-frames', (stream, turn) => sendClip(server, stream, 'srt', clips[turn])],
])('%s plays in step, and so does the next publisher at another size', async ([name, publish]) => {
  const stream = await server.newStream();
  const first = await publish(stream, 0);
  const { players, followers, expectRulesKept } = await watchAll(stream);
  const expectTurn = (turn) =>
    expectEach(players, async (player, protocol) => {
      const { lagsMs } = await expectPlaying(player, WIDTHS[turn], { pictures: 60, syncMs: SYNC_MS });
      console.log(`${name}, publisher ${turn + 1}, ${protocol}: the sound lags by ${lagsMs} ms`);
    });
  await expectTurn(0);
  await first.close();
  await publish(stream, 1);
  await expectTurn(1);
  await expectRulesKept();
  for (const { seen } of followers) expect(seen.discontinuities).toBeGreaterThan(0);
});

test.for(['H264', 'VP8'])("the first viewers of a browser's %s do not start from its old keyframe", async (codec) => {
  const stream = await server.newStream();
  await inBrowser(codec)(stream, 0);
  await sleep(7_000);
  const { players, expectRulesKept } = await watchAll(stream);
  const joinedAtMs = Date.now();
  await expectEach(players, async (player, name) => {
    await expectPlaying(player, 320);
    const { pictures } = await player.log();
    expect(pictures[1].atMs - joinedAtMs, 'the wait').toBeLessThan(name === 'ts' ? 9_000 : 6_000);
    if (name !== 'ts') expect(medianOf(delaysOf(pictures)), 'the delay').toBeLessThan(5_000);
  });
  await expectRulesKept();
});

test('keyframes that are 8 s apart play, from the middle of a group', async () => {
  const clip = clipIn(directory.path, { gopSeconds: 8 });
  const stream = await server.newStream();
  await sendClip(server, stream, 'rtmp', clip);
  await sleep(3_000);
  const { players, expectRulesKept } = await watchAll(stream);
  await expectEach(players, (player) => expectPlaying(player, 320, { beeps: 18, syncMs: SYNC_MS, timeout: 70_000 }));
  await expectRulesKept();
});

test('a screen that sends one picture a second plays', async () => {
  const file = join(directory.path, 'slow.mp4');
  ffmpeg([['-i', clips[0]], '-vf select=not(mod(n\\,30)) -fps_mode vfr -c:v libx264 -bf 0 -g 2 -c:a copy', [file]]);
  const stream = await server.newStream();
  await sendClip(server, stream, 'rtmp', file);
  const { players, followers } = await watchAll(stream);
  await expectEach(players, (player) => expectPlaying(player, 320, { pictures: 14, beeps: 12, timeout: 45_000 }));
  // A picture that outlasts the part target cannot keep every rule. The relay states it as shorter than it is.
  const broken = (await Promise.all(followers.map(({ stop }) => stop()))).flat().map(({ rule }) => rule);
  expect(broken.filter((rule) => !['parts-fill-segment', 'in-step'].includes(rule))).toEqual([]);
});

test('sound alone plays', async () => {
  const stream = await server.newStream();
  await sendClip(server, stream, 'rtmp', clips[0], ['-vn']);
  const { players, expectRulesKept } = await watchAll(stream);
  await expectEach(players, async (player) => {
    await expect.poll(async () => (await player.log()).beepsMs.length).toBeGreaterThan(5);
    expect(await player.log()).toMatchObject({ errors: [], pictures: [] });
  });
  await expectRulesKept();
});

test('pictures alone play', async () => {
  const stream = await server.newStream();
  await sendClip(server, stream, 'srt', clips[0], ['-an']);
  const { players, expectRulesKept } = await watchAll(stream);
  await expectEach(players, (player) => expectPlaying(player, 320, { pictures: 150, beeps: 0 }));
  await expectRulesKept();
});

test('a player moves down a ladder of renditions and up again', async () => {
  const stream = await server.streamIn({ renditions: { small: { video: { height: 90, bitrateKbps: 100 } } } });
  await sendClip(server, stream, 'rtmp', clips[0]);
  const { players, followers, expectRulesKept } = await watchAll(stream, ['hls', 'ts', 'dash']);
  expect(followers[0].multivariant.variants.map(({ RESOLUTION }) => RESOLUTION).sort()).toEqual(['160x90', '320x180']);
  await expectEach(players, async (player) => {
    const shown = async () => (await player.log()).pictures.at(-1)?.width;
    await expect.poll(shown).toBeDefined();
    for (const [level, width] of [160, 320].entries()) {
      await player.choose(level);
      await expect.poll(shown).toBe(width);
      await expectPlaying(player, width, { pictures: 60, syncMs: SYNC_MS });
    }
  });
  await expectRulesKept();
});

test('a long window gives delta updates that merge, and slides by the rules', async () => {
  const stream = await server.streamIn({ http: { segmentSeconds: 1, rewindSeconds: 16 } });
  await sendClip(server, stream, 'rtmp', clipIn(directory.path, { gopSeconds: 1 }));
  const { players, followers, expectRulesKept } = await watchAll(stream, ['hls']);
  await expectPlaying(players.hls, 320, { beeps: 28, syncMs: SYNC_MS, timeout: 70_000 });
  await expectRulesKept();
  expect(followers[0].seen.deltas).toBeGreaterThan(5);
});
