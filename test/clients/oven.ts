// OvenPlayer and OvenLiveKit as their packages ship them, on a page of another origin than the server's.
import { readFileSync } from 'node:fs';
import { openTab } from './browser.ts';

const SCRIPTS = ['./in-page.js', 'ovenplayer/dist/ovenplayer.js', 'ovenlivekit/dist/OvenLiveKit.min.js'].map((name) =>
  readFileSync(new URL(import.meta.resolve(name)), 'utf8'),
);

/** A WHIP or WHEP URL, in OvenMediaEngine's form. */
export function socketUrl(url) {
  return url.replace(/^http(.*)\/wh[ie]p\//, 'ws$1/') + (url.includes('/whip/') ? '&direction=send' : '');
}

export async function openOven(browser, server) {
  const page = await openTab(browser, `${server.url.replace('127.0.0.1', 'localhost')}/readyz`);
  for (const script of SCRIPTS) await page.evaluate(`${script}\n;0`);
  /** Each method of what `create` makes in the page, and the page as `page`. */
  const remote = async (create, ...args) => {
    const handle = await page.evaluateHandle(create, ...args);
    // Only a text is passed on, since `expect.poll` gives its callbacks an argument of its own.
    const call = (name, text) => handle.evaluate((made, ...[key, given]) => made[key](given), name, `${text}`);
    const names = await handle.evaluate((made) => Object.keys(made));
    return { page, ...Object.fromEntries(names.map((name) => [name, call.bind(null, name)])) };
  };
  return {
    publish: (url, options = {}) => remote(publishInPage, url, options),
    play: (url) => remote(playInPage, url),
  };
}

/** Numbered pictures and a tone, or with `camera` what those constraints give. The rest is OvenLiveKit's own options. */
async function publishInPage(url, { kinds = ['video', 'audio'], camera, ...config }) {
  const { OvenLiveKit, numberedPicture, tone } = globalThis;
  const told = [];
  const kit = OvenLiveKit.create({
    callbacks: {
      error: (error) => told.push(`${error}`),
      connected: () => told.push('connected'),
      connectionClosed: (by) => told.push(`closed by ${by}`),
    },
  });
  const tracks = camera
    ? []
    : await Promise.all(kinds.map((kind) => (kind === 'video' ? numberedPicture(0, []) : tone([]))));
  await (camera ? kit.getUserMedia(camera) : kit.setMediaStream(new MediaStream(tracks)));
  kit.startStreaming(url, config);
  return { told: () => told, stop: () => kit.stopStreaming() };
}

function playInPage(file) {
  const { OvenPlayer, followNumbers } = globalThis;
  const box = document.body.appendChild(document.createElement('section'));
  const place = Object.assign(box.appendChild(document.createElement('div')), { id: `p${crypto.randomUUID()}` });
  const player = OvenPlayer.create(place.id, { autoStart: true, mute: true, sources: [{ type: 'webrtc', file }] });
  const errors = [];
  let peer;
  let shown;
  player.on('error', ({ error, message }) => errors.push(typeof error === 'string' ? error : message));
  player.on('peerConnectionPrepared', (prepared) => {
    peer = prepared;
    shown = followNumbers(box.querySelector('video'));
  });
  return {
    errors: () => errors,
    answer: () => peer.localDescription.sdp,
    numbers: () => shown?.numbers ?? [],
    state: () => player.getState(),
    height: () => box.querySelector('video').videoHeight,
    qualities: () => player.getQualityLevels(),
    quality: () => player.getQualityLevels()[player.getCurrentQuality()]?.label,
    choose: (label) => player.setCurrentQuality(player.getQualityLevels().find((level) => level.label === label).index),
    automate: () => player.setAutoQuality(true),
    /** By kind. */
    async received() {
      const report = (await peer?.getStats()) ?? new Map();
      const streams = [...report.values()].filter(({ type }) => type === 'inbound-rtp');
      return Object.fromEntries(streams.map((rtp) => [rtp.kind, { ...rtp, codec: report.get(rtp.codecId)?.mimeType }]));
    },
    remove: () => player.remove(),
  };
}
