// Recordings made without a publisher or a wait: FFmpeg's frames, through werift's packetisers and the relay's own
// depacketisers, straight into a take.
import { pino } from 'pino';
import { vi } from 'vitest';
import { Av1Packetizer, H264Packetizer, H265Packetizer, Vp8Packetizer, Vp9Packetizer } from 'werift';
import { createDepacketizer } from '../../relay-node/codecs/depacketizers.ts';
import { EdgeAccess } from '../../relay-node/net/edge-access.ts';
import { Disk } from '../../relay-node/recording/disk.ts';
import { formatNamed } from '../../relay-node/recording/formats.ts';
import { Shelf } from '../../relay-node/recording/shelf.ts';
import { Take } from '../../relay-node/recording/take.ts';
import { trackOfCodec } from '../../relay-node/stream/frames/frame.ts';
import { recordingSettingsSchema } from '../../shared/recording/settings.ts';
import { FRAME_RATE, joinAnnexB } from './clips.ts';
import { beepingOpus, flashingFrames } from './flash-and-beep.ts';
import { temporaryDirectory } from './process.ts';
import { JOIN_TOKEN } from './server.ts';

const PACKETIZERS = {
  H264: H264Packetizer,
  H265: H265Packetizer,
  VP8: Vp8Packetizer,
  VP9: Vp9Packetizer,
  AV1: Av1Packetizer,
};
/** Nothing listens on port 1. */
export const NO_EDGE = 'http://127.0.0.1:1';
const clips = new Map();

/** The RTP payloads of each frame. */
export function packetized(codec, frames) {
  const packetizer = new PACKETIZERS[codec]({ maxPayloadSize: 1_000 });
  return frames.map((frame, place) => {
    const isKeyframe = place % FRAME_RATE === 0;
    const packets = packetizer.packetize(Array.isArray(frame) ? joinAnnexB(frame) : frame, place, {
      isKeyframe,
      frameType: isKeyframe ? 'key' : 'delta',
    });
    return packets.map(({ payload }) => payload);
  });
}

/** The flash and the beep as the frame view would give them. */
export function framesOf({ codec = 'H264', seconds = 4, startedAtMs = Date.now() - 60_000, ...encoding } = {}) {
  const key = JSON.stringify([codec, seconds, encoding]);
  if (!clips.has(key)) {
    const depacketize = createDepacketizer({ codec, parameters: new Map() });
    const video = packetized(codec, flashingFrames(codec, { seconds, ...encoding })).map((payloads, place) => ({
      ...{ track: trackOfCodec(codec), decodeMs: (1000 * place) / FRAME_RATE, durationMs: 0 },
      ...depacketize(payloads),
    }));
    const audio = beepingOpus(seconds).map((data, place) => ({
      track: trackOfCodec('opus'),
      data,
      decodeMs: 20 * place,
      durationMs: 20,
    }));
    clips.set(
      key,
      [...video, ...audio].sort((a, b) => a.decodeMs - b.decodeMs),
    );
  }
  return clips
    .get(key)
    .map((frame) => ({ ...frame, presentMs: frame.decodeMs, capturedAtMs: startedAtMs + frame.decodeMs }));
}

export function openShelf(
  directory,
  { edgeUrl = NO_EDGE, relayId = 'offline', disk = new Disk(directory, relayId) } = {},
) {
  const events = [];
  const edge = new EdgeAccess({ edgeUrl, relayId, joinToken: JOIN_TOKEN });
  return Object.assign(new Shelf({ disk, edge, log: pino({ enabled: false }), emit: (event) => events.push(event) }), {
    events,
  });
}

/** Gives a new take all the frames, with a tick every 300 ms of them, and leaves it open. */
export function feedTake(shelf, { path = 'live/cam', settings = {}, frames, klvSamplingMs, ...clip }) {
  const plan = recordingSettingsSchema.parse(settings);
  const all = frames ?? framesOf(clip);
  const tracks = ['video', 'audio', 'data'].flatMap(
    (kind) => all.find(({ track }) => track.kind === kind)?.track ?? [],
  );
  const failures = [];
  const listeners = { onStarted() {}, onFailure: (reason) => failures.push(reason) };
  const take = new Take({ shelf, path, plan, format: formatNamed(plan.format), tracks, klvSamplingMs, ...listeners });
  for (const [place, frame] of all.entries()) {
    take.add(frame);
    if (place % 24 === 23) take.tick();
  }
  return Object.assign(take, { failures });
}

/** As a relay would that has since gone. Returns the recording's id. */
export async function uploadRecording(server, recording) {
  const directory = temporaryDirectory();
  const shelf = openShelf(directory.path, { edgeUrl: server.url });
  try {
    const take = feedTake(shelf, recording);
    await take.finish();
    await vi.waitUntil(() => shelf.segments().length === 0, { timeout: 30_000, interval: 20 });
    return take.id;
  } finally {
    shelf.stop();
    directory.remove();
  }
}
