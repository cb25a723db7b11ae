import { H264Packetizer } from 'werift';
import { audioSection, videoSection } from '../clients/offers.ts';
import { connectProbe } from '../clients/probe.ts';
import { annexBFrames, FRAME_RATE, joinAnnexB, opusPackets } from '../harness/clips.ts';
import { stamp } from './stamp.ts';

export const SSRC = { audio: 1111, video: 2222 };

/** Ten seconds of 720p30 H.264 at 2.5 Mbit/s with a keyframe every 2 s, and Opus at 96 kbit/s. */
export function encodeClip() {
  const options = '-g 60 -profile:v baseline -tune zerolatency -b:v 2500k -maxrate 2500k -bufsize 1250k';
  const packetizer = new H264Packetizer({ maxPayloadSize: 1188 });
  const frames = annexBFrames('H264', {
    seconds: 10,
    size: '1280x720',
    options: `${options} -x264-params aud=1:sliced-threads=0`,
  });
  const video = frames.map((units) => packetizer.packetize(joinAnnexB(units), 0).map(({ payload }) => payload));
  return { video, audio: opusPackets(10) };
}

/** Publishes the clip in a loop, in real time, each frame's packets back to back. */
export async function startSource(whipUrl, clip, profile) {
  const sections = [audioSection({ ssrc: SSRC.audio }), videoSection({ ssrc: SSRC.video })];
  const probe = await connectProbe(whipUrl, 'sendonly', { sections, profiles: [profile], keep: false });
  /** When each packet left, by its serial number within its track. */
  const sentAtMs = { audio: [], video: [] };
  const next = { audioFrame: 0, videoFrame: 0 };
  let bytes = 0;

  function send(kind, payloadType, original, timestamp, marker) {
    const payload = Buffer.from(original);
    const serial = sentAtMs[kind].push(performance.now()) - 1;
    stamp({ payloadType, payload }, serial);
    bytes += payload.length;
    probe.sendRtp({ index: serial + 1, ssrc: SSRC[kind], payloadType, timestamp, marker, payload });
  }

  const startedAtMs = performance.now();
  const timer = setInterval(() => {
    const seconds = (performance.now() - startedAtMs) / 1000;
    for (; next.videoFrame < seconds * FRAME_RATE; next.videoFrame++) {
      const payloads = clip.video[next.videoFrame % clip.video.length];
      for (const payload of payloads) send('video', 96, payload, 3000 * next.videoFrame, payload === payloads.at(-1));
    }
    for (; next.audioFrame < seconds * 50; next.audioFrame++) {
      send('audio', 111, clip.audio[next.audioFrame % clip.audio.length], 960 * next.audioFrame, false);
    }
  }, 2);

  return {
    sentAtMs,
    totals: () => ({ audio: sentAtMs.audio.length, video: sentAtMs.video.length, bytes }),
    async close() {
      clearInterval(timer);
      probe.close();
      await fetch(probe.location, { method: 'DELETE' });
    },
  };
}
