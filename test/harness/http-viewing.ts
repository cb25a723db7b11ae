// What the tests of HLS, DASH and FLV share: publishers of the flash and the beep, and the verdict on a player.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { findTool } from '../../scripts/test-tools.ts';
import { openTab } from '../clients/browser.ts';
import { equip, foreignPageOf, medianOf, NUMBERS, summarise } from '../clients/players.ts';
import { FRAME_RATE, ffmpeg, numberedPictures } from './clips.ts';
import { BEEP, FLASH } from './flash-and-beep.ts';
import { run } from './process.ts';

/** The first publisher's and the second's, so that a picture's width says whose it is. */
export const SIZES = ['320x180', '480x270'];
export const WIDTHS = SIZES.map((size) => Number.parseInt(size, 10));

/** H.264 with B-frames, and AAC: so many rounds of the numbers. It is made once for each directory, and blocks meanwhile. */
export function clipIn(directory, { size = SIZES[0], rounds = 4, gopSeconds = 2 } = {}) {
  const [round, file] = ['round', rounds].map((name) => join(directory, `${size}-${gopSeconds}-${name}.mp4`));
  if (existsSync(file)) return file;
  const video = `-c:v libx264 -preset superfast -bf 2 -g ${FRAME_RATE * gopSeconds} -sc_threshold 0`;
  ffmpeg([numberedPictures(size), `-y -frames:v ${NUMBERS} ${FLASH} ${video}`, [round]]);
  const both = `-t ${(rounds * NUMBERS) / FRAME_RATE} -c:v copy -c:a aac -aac_coder fast -ar 44100`;
  ffmpeg([`-stream_loop ${rounds - 1} -i`, [round], BEEP, both, [file]]);
  return file;
}

/** Sends a clip to an RTMP or SRT URL, in a loop, and resolves once the stream is live. */
export async function sendClip(server, { path }, protocol, file, options = []) {
  const url = (await server.issue('publish', path)).urls[protocol];
  const input = ['-nostdin', '-re', '-stream_loop', '-1', '-i', file];
  const format = protocol === 'srt' ? 'mpegts' : 'flv';
  const publisher = run(findTool('ffmpeg'), [...input, ...options, '-c', 'copy', '-f', format, url]);
  onTestFinished(() => publisher.stop('SIGKILL'));
  const sender = async () => (await server.sessions(path)).find(({ action }) => action === 'publish');
  await expect.poll(async () => (await sender())?.statistics.bytesReceived).toBeGreaterThan(0);
  return {
    async close() {
      await publisher.stop();
      await expect.poll(sender).toBeUndefined();
    },
  };
}

export const openPlayers = async (browser, server) => equip(await openTab(browser, foreignPageOf(server)));

/**
 * Waits until a player has shown a publisher's pictures and sounded its beeps. They must be in order, and with
 * `syncMs` so near each other.
 */
export async function expectPlaying(player, width, { pictures = 30, beeps = 2, syncMs, timeout = 30_000 } = {}) {
  const lack = async () => {
    const summary = summarise(await player.log(), width);
    const isEnough = summary.pictures >= pictures && summary.beeps >= beeps && (!syncMs || summary.lagsMs.length >= 3);
    return isEnough || summary.errors.length > 0 ? undefined : JSON.stringify(summary);
  };
  await expect.poll(lack, { interval: 250, timeout }).toBeUndefined();
  const summary = summarise(await player.log(), width);
  expect([...summary.errors, ...summary.backwards.map(([from, to]) => `${to} after ${from}`)]).toEqual([]);
  if (syncMs) expect(Math.abs(medianOf(summary.lagsMs)), `lags of ${summary.lagsMs}`).toBeLessThanOrEqual(syncMs);
  return summary;
}

/** Runs a check on each of several named things at once, and reports on all of them if any fails. */
export async function expectEach(things, check) {
  const failure = ({ message, actual }) => `${message} ${actual ?? ''}`.replace(/\s+/g, ' ');
  const verdicts = await Promise.all(
    Object.entries(things).map(async ([name, thing]) => [name, await check(thing, name).then(() => 'plays', failure)]),
  );
  expect.soft(Object.fromEntries(verdicts)).toEqual(Object.fromEntries(verdicts.map(([name]) => [name, 'plays'])));
}

/** Starts the named players, of the four that there are. */
export async function startPlayers(players, urls, names = ['hls', 'ts', 'dash', 'flv']) {
  const libraries = { hls: 'hls.js', ts: 'hls.js', dash: 'dash.js', flv: 'mpegts.js' };
  const start = async (name) => [name, await players.play(libraries[name], urls[name])];
  return Object.fromEntries(await Promise.all(names.map(start)));
}
