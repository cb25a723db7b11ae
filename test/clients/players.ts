// hls.js, dash.js and mpegts.js in Chromium, and what they show and sound.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../harness/process.ts';

const read = (...path) => readFileSync(join(...path), 'utf8');
const IN_PAGE = ['in-page.js', 'players-in-page.js'].map((name) => read(import.meta.dirname, name)).join('\n');
const BUNDLES = {
  'hls.js': 'hls.js/dist/hls.min.js',
  'dash.js': 'dashjs/dist/modern/umd/dash.all.min.js',
  'mpegts.js': 'mpegts.js/dist/mpegts.js',
};
/** Pictures count to the most whole seconds that ten bars hold, so a number also says how far the flash is. */
export const NUMBERS = 1020;

/** A stream's four outputs. */
export const httpUrls = ({ hls, dash, flv }) => ({ hls, ts: `${hls}&segments=ts`, dash, flv });

/** A page on another origin than the server's, so that its players depend on CORS. */
export const foreignPageOf = (server) => `${server.url.replace('127.0.0.1', 'localhost')}/readyz`;

/** Makes a tab into players, a publisher, or an observer of the video element that it already has. */
export async function equip(page) {
  await page.evaluate(IN_PAGE);
  const call = (method, ...args) => page.evaluate((name, rest) => globalThis.players[name](...rest), method, args);
  const handle = (id) =>
    Object.fromEntries(['log', 'choose', 'close'].map((name) => [name, (...args) => call(name, id, ...args)]));
  const loading = {};
  return {
    observe: async () => handle(await call('observe')),
    async play(library, url) {
      loading[library] ??= page.evaluate(`${read(ROOT, 'node_modules', BUNDLES[library])};\nundefined`);
      await loading[library];
      return handle(await call('play', library, url));
    },
    async publish(url, { size = '320x180', codec = 'H264' } = {}) {
      const id = await call('publish', url, { size, codec });
      return { close: () => call('unpublish', id) };
    },
  };
}

/** From one picture's number to a later one's, which is negative if that is in fact earlier. */
export const stepOf = (from, to) => ((to - from + 1.5 * NUMBERS) % NUMBERS) - NUMBERS / 2;

export const medianOf = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];

/** How long after the browser's publisher drew it each picture was shown. It can tell up to 34 s. */
export function delaysOf(pictures) {
  return pictures.map(({ number, atMs }) => ((((atMs * 30) / 1000 - number) % NUMBERS) * 1000) / 30);
}

/** What a log has of the publisher whose pictures have this width. */
export function summarise({ pictures: all, beepsMs, errors }, width) {
  const pictures = all.filter((picture) => picture.width === width);
  const [fromMs, toMs] = [pictures[0]?.mediaMs, pictures.at(-1)?.mediaMs];
  const heard = beepsMs.filter((atMs) => atMs > fromMs && atMs < toMs);
  // A busy browser shows only some pictures, so the flash is timed from the one that was nearest.
  const lagsMs = heard.flatMap((beepMs) => {
    const [{ number, mediaMs }] = pictures.toSorted(
      (a, b) => Math.abs(a.mediaMs - beepMs) - Math.abs(b.mediaMs - beepMs),
    );
    return Math.abs(mediaMs - beepMs) < 250 ? beepMs - mediaMs - ((15 - (number % 30)) * 1000) / 30 : [];
  });
  const numbers = pictures.map(({ number }) => number);
  return {
    errors,
    pictures: pictures.length,
    backwards: numbers.flatMap((number, at) =>
      stepOf(numbers[at - 1], number) < 0 ? [[numbers[at - 1], number]] : [],
    ),
    beeps: heard.length,
    /** How much later than its flash each beep was. */
    lagsMs: lagsMs.map(Math.round),
  };
}
