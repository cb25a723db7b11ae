// A publisher that costs little, since it sends through the native kernel. Fifty others would take a core of their own.
import { createRequire } from 'node:module';
import { createNativeKernel, NATIVE_KERNEL_FILE } from '../../relay-node/kernel/native-kernel.ts';
import { audioSection, videoSection } from '../clients/offers.ts';
import { connectProbe, GCM } from '../clients/probe.ts';
import { FRAME_RATE } from '../harness/clips.ts';
import { SSRC } from './source.ts';

const HISTORY_PACKETS = 512;
const kernel = createNativeKernel();
const binding = createRequire(import.meta.url)(NATIVE_KERNEL_FILE);

/** Publishes the clip in a loop, in real time. Like a real publisher, it sends video again when it is asked to. */
export async function startLightSource(whipUrl, clip) {
  const sections = [audioSection({ ssrc: SSRC.audio }), videoSection({ ssrc: SSRC.video })];
  const descriptor = binding.openSocket(Buffer.of(127, 0, 0, 1), 0);
  const probe = await connectProbe(whipUrl, 'sendonly', { sections, descriptor, profiles: [GCM], keep: false });
  const laneOf = (ssrc, payloadType) =>
    probe.openLane(kernel, { ssrc, payloadType, indexOffset: 0, timestampOffset: 0, extensionIds: [] });
  const lanes = { audio: laneOf(SSRC.audio, 111), video: laneOf(SSRC.video, 96) };
  const totals = { audio: 0, video: 0, resent: 0 };
  const history = [];
  let frames = 0;

  function send(kind, payloads, timestamp) {
    const burst = payloads.map((payload) => {
      const marker = kind === 'video' && payload === payloads.at(-1);
      return { index: ++totals[kind], timestamp, marker, extensions: [], payload };
    });
    if (kind === 'video') for (const packet of burst) history[packet.index % HISTORY_PACKETS] = packet;
    kernel.send(burst, [lanes[kind]]);
  }

  probe.on('rtcp', ({ type, mediaSsrc, sequenceNumbers }) => {
    if (type !== 'nack' || mediaSsrc !== SSRC.video) return;
    const held = sequenceNumbers.filter((number) => history[number % HISTORY_PACKETS]?.index % 2 ** 16 === number);
    totals.resent += held.length;
    kernel.send(
      held.map((number) => history[number % HISTORY_PACKETS]),
      [lanes.video],
    );
  });

  const startedAtMs = performance.now();
  const timer = setInterval(() => {
    const seconds = (performance.now() - startedAtMs) / 1000;
    for (; frames < seconds * FRAME_RATE; frames++)
      send('video', clip.video[frames % clip.video.length], 3000 * frames);
    while (totals.audio < seconds * 50)
      send('audio', [clip.audio[totals.audio % clip.audio.length]], 960 * totals.audio);
  }, 10);

  return {
    totals,
    async close() {
      clearInterval(timer);
      probe.removeAllListeners('rtcp').close();
      await fetch(probe.location, { method: 'DELETE' });
    },
  };
}
