// Streams with several videos and no media in them, on a made-up clock.
import { vi } from 'vitest';
import { nowMs } from '../../relay-node/net/clock.ts';
import { FrameInlet } from '../../relay-node/stream/frames/frame-inlet.ts';
import { Inlet } from '../../relay-node/stream/inlet.ts';
import { Playback } from '../../relay-node/stream/playback/playback.ts';
import { Stream } from '../../relay-node/stream/stream.ts';
import { DEFAULT_POLICY } from '../../shared/policy.ts';
import { AAC, collector, frameOf, H264, STEP_MS } from './made-up-streams.ts';

const FRAME_MS = 40;
const WIDTHS = { q: 320, h: 640, f: 1280 };

export function bareStream(owner = {}) {
  return new Stream('live/a', DEFAULT_POLICY, { onReview() {}, onUnused() {}, ...owner });
}

function putOnAir(stream, media) {
  const source = { inlets: [], ...media, createdAtMs: nowMs(), heardAtMs: nowMs(), onAir() {}, close() {} };
  stream.addSource(source);
  return () => stream.removeSource(source);
}

/** VP8 at 25 frames a second, in packets. A frame has its width at byte 10, and the number of its instant at byte 12. */
export function publishLayers(stream, options = {}) {
  const { ids = Object.keys(WIDTHS), hasSound = true, keyframeEvery = 50, clockSpeed = 1 } = options;
  const format = (codec) => ({ codec, parameters: new Map() });
  const layers = ids.map((id) => ({ id, count: 0, inlet: new Inlet(format('VP8'), ids.length > 1 ? id : undefined) }));
  const sound = hasSound ? [new Inlet(format('opus'))] : [];
  const close = putOnAir(stream, { inlets: [...layers.map(({ inlet }) => inlet), ...sound] });
  const paused = new Set();
  let instant = 0;
  const write = (inlet, count, ticks, payload) =>
    inlet.write(
      { sequenceNumber: count % 2 ** 16, timestamp: Math.round(ticks), marker: true, extensions: [], payload },
      nowMs(),
    );
  const run = (ms) => {
    for (const end = instant + ms / FRAME_MS; instant < end; instant++) {
      for (const layer of layers.filter(({ id }) => !paused.has(id))) {
        const { id, inlet } = layer;
        const width = WIDTHS[id];
        const isKeyframe =
          layer.count === 0 || (keyframeEvery ? instant % keyframeEvery === 0 : inlet.keyframeWantedAtMs);
        const payload = Buffer.alloc(width / 2);
        payload.set([0x10, isKeyframe ? 0x10 : 0x11, 0, 0, 0x9d, 1, 0x2a]);
        payload.writeUInt16LE(width, 7);
        payload.writeUInt16LE((width * 9) / 16, 9);
        payload.writeUInt16BE(width, 11);
        payload.writeUInt32BE(instant, 13);
        write(inlet, layer.count++, 1e6 * width + 90 * FRAME_MS * instant * clockSpeed, payload);
      }
      for (const half of [2 * instant, 2 * instant + 1]) {
        for (const inlet of sound) write(inlet, half, 960 * half, Buffer.of(0xfc, 1, 2));
        vi.advanceTimersByTime(FRAME_MS / 2);
      }
    }
  };
  /** Sender reports, by which the picture was captured so much later than it seems to have been. */
  const report = (laterMs) => {
    for (const { id, inlet } of layers)
      inlet.synchronize(1e6 * WIDTHS[id] + 90 * FRAME_MS * instant, nowMs() + laterMs);
    for (const inlet of sound) inlet.synchronize(1_920 * instant, nowMs());
  };
  return { run, close, paused, report };
}

const NAMED = [
  { ...H264, id: 0, name: 'a' },
  { ...H264, id: 1, name: 'b' },
  { ...AAC, id: 2, name: 'en', language: 'eng' },
  { ...AAC, id: 3, name: 'de', language: 'deu' },
];

/** Frames, as a channel has. The video "b" is the smaller, and has its keyframes halfway between those of "a". */
export function publishNamed(stream) {
  const inlet = new FrameInlet();
  const close = putOnAir(stream, { frames: inlet });
  let [tracks, number] = [NAMED, 0];
  inlet.declare(tracks, undefined);
  return {
    ...{ inlet, close },
    keep(...names) {
      tracks = NAMED.filter(({ name }) => names.includes(name));
      inlet.declare(tracks, undefined);
    },
    send(count) {
      for (const end = number + count; number < end; number++) {
        for (const track of tracks) {
          const frame = frameOf(track, number);
          const { setup } = frameOf(track, number + 5);
          const small = { ...frame, setup: setup && { ...setup, width: 160, height: 90 } };
          inlet.write(track.name === 'b' ? small : frame);
        }
        vi.advanceTimersByTime(STEP_MS);
      }
    },
  };
}

/** It takes the kinds that it names a variant of, and both if it names none. */
export function readVariants(stream, variants, codecs = {}) {
  const wants = {
    video: !variants || variants.video ? ['H264', 'VP8'] : undefined,
    audio: !variants || variants.audio ? ['AAC', 'opus'] : undefined,
  };
  const [seen, failures] = [collector(), []];
  const playback = new Playback({ ...wants, ...codecs, variants }, seen.listener, (reason) => failures.push(reason));
  playback.follow(stream);
  return { ...seen, playback, failures };
}
