// From a browser's canvas, by WHIP, to the screen of each player with its default settings.
import { setTimeout as sleep } from 'node:timers/promises';
import { launchChromium } from '../clients/browser.ts';
import { delaysOf, equip, foreignPageOf, httpUrls } from '../clients/players.ts';

const PLAYERS = { 'hls.js': 'hls', 'dash.js': 'dash', 'mpegts.js': 'flv' };
/** The publisher's own start, in which its encoder finds its bitrate. */
const PUBLISHER_ALONE_MS = 5_000;
const SETTLE_MS = 5_000;
const FIRST_PICTURE_MS = 30_000;

/** Each player comes alone to a stream that nobody watches, which is the worst case for its start. */
export async function measureLatency(server, seconds) {
  const browser = await launchChromium();
  const rows = [];
  try {
    for (const [library, output] of Object.entries(PLAYERS)) {
      const stream = await server.newStream();
      const page = await browser.newPage();
      await page.goto(foreignPageOf(server));
      const tab = await equip(page);
      const publisher = await tab.publish(stream.whip, { size: '640x360' });
      await sleep(PUBLISHER_ALONE_MS);
      const player = await tab.play(library, httpUrls(stream)[output]);
      rows.push({ library, ...(await watch(player, seconds)) });
      await publisher.close();
      await page.close();
    }
  } finally {
    await browser.close();
  }
  return rows;
}

async function watch(player, seconds) {
  const startedAtMs = Date.now();
  while ((await player.log()).pictures.length < 2 && Date.now() < startedAtMs + FIRST_PICTURE_MS) await sleep(200);
  await sleep(SETTLE_MS + 1000 * seconds);
  const { pictures, errors } = await player.log();
  const measured = pictures.filter(({ atMs }) => atMs > Date.now() - 1000 * seconds);
  return {
    errors,
    // The first is shown while the player still waits for more.
    startMs: pictures[1]?.atMs - startedAtMs,
    delaysMs: delaysOf(measured).sort((a, b) => a - b),
    longestFreezeMs: Math.max(...measured.slice(1).map(({ atMs }, at) => atMs - measured[at].atMs)),
  };
}
