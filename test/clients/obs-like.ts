// A publisher that drives libdatachannel as OBS does: Opus on 111 and video on 96, a profile claimed without looking,
// no candidates, NACK without RTX, and no answer to PLI.
import datachannel from 'node-datachannel';
import { FRAME_RATE, joinAnnexB } from '../harness/clips.ts';

export async function publishLikeObs(whipUrl, { codec = 'H264', frames, opus, viaPort, shownAt = (n) => n }) {
  const peer = new datachannel.PeerConnection('obs', {
    iceServers: [],
    bindAddress: '127.0.0.1',
    disableAutoNegotiation: true,
  });
  const ssrc = 1 + Math.floor(Math.random() * 2 ** 30);

  function addTrack(description, trackSsrc, payloadType, clockRate, createPacketizer) {
    description.addSSRC(trackSsrc, 'obs', 'obs-stream', `obs-${description.mid()}`);
    const config = new datachannel.RtpPacketizationConfig(trackSsrc, 'obs', payloadType, clockRate);
    const packetizer = createPacketizer(config);
    packetizer.addToChain(new datachannel.RtcpSrReporter(config));
    packetizer.addToChain(new datachannel.RtcpNackResponder(4000));
    const track = peer.addTrack(description);
    track.setMediaHandler(packetizer);
    const firstTimestamp = config.timestamp;
    return (sample, seconds) => {
      config.timestamp = (firstTimestamp + Math.round(seconds * clockRate)) % 2 ** 32;
      if (track.isOpen()) track.sendMessageBinary(sample);
    };
  }

  const audio = new datachannel.Audio('0', 'SendOnly');
  audio.addOpusCodec(111);
  const sendAudio = addTrack(audio, ssrc, 111, 48_000, (config) => new datachannel.RtpPacketizer(config));
  const video = new datachannel.Video('1', 'SendOnly');
  video[`add${codec}Codec`](96);
  const sendVideo = addTrack(
    video,
    ssrc + 1,
    96,
    90_000,
    (config) =>
      new datachannel[`${codec}RtpPacketizer`](codec === 'AV1' ? 'TemporalUnit' : 'StartSequence', config, 1200),
  );

  peer.setLocalDescription();
  const offer = peer.localDescription().sdp.replace(/^a=(candidate|end-of-candidates).*\r\n/gm, '');
  const url = new URL(whipUrl);
  const headers = { 'Content-Type': 'application/sdp', Authorization: `Bearer ${url.searchParams.get('token')}` };
  const response = await fetch(url.origin + url.pathname, { method: 'POST', headers, body: offer });
  const answer = await response.text();
  if (response.status !== 201) throw new Error(`${response.status} ${answer}`);
  await new Promise((resolve, reject) => {
    peer.onStateChange((state) => (state === 'connected' ? resolve() : state === 'failed' && reject(new Error(state))));
    peer.setRemoteDescription(viaPort ? answer.replace(/ \d+ typ host/g, ` ${viaPort} typ host`) : answer, 'answer');
  });

  const startedAtMs = performance.now();
  const sent = { video: 0, audio: 0 };
  const timer = setInterval(() => {
    const seconds = (performance.now() - startedAtMs) / 1000;
    for (; sent.video < seconds * FRAME_RATE; sent.video++) {
      const frame = frames(sent.video);
      sendVideo(Array.isArray(frame) ? joinAnnexB(frame) : frame, shownAt(sent.video) / FRAME_RATE);
    }
    for (; sent.audio < seconds * 50; sent.audio++) sendAudio(opus[sent.audio % opus.length], sent.audio / 50);
  }, 5);

  return {
    sent,
    state: () => peer.state(),
    /** Sends no more, and does not say so. */
    freeze: () => clearInterval(timer),
    async close() {
      clearInterval(timer);
      peer.close();
      return (await fetch(response.headers.get('Location'), { method: 'DELETE', headers })).status;
    },
  };
}
