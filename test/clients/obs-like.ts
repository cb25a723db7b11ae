// A publisher that drives libdatachannel as OBS does: Opus on 111 and video on 96, a profile claimed without looking,
// no candidates, NACK without RTX, and no answer to PLI.
import datachannel from 'node-datachannel';
import { createPacketizer as ownPacketizer } from '../../relay-node/codecs/packetizers.ts';
import { uint } from '../../relay-node/protocols/bytes.ts';
import { EXTENSION } from '../../relay-node/protocols/rtp/extensions.ts';
import { serializeRtp } from '../../relay-node/protocols/rtp/packet.ts';
import { FRAME_RATE, joinAnnexB } from '../harness/clips.ts';

/**
 * OBS's simulcast: rids from 0 for the largest, no SSRC lines, and the mid and rid in every packet. The Node binding of
 * libdatachannel cannot set those, so the packets are made here. Returns a function to send each layer.
 */
function addLayers(peer, description, count, firstSsrc) {
  const rids = [...Array(count).keys()];
  const lines = [`extmap:1 ${EXTENSION.mid}`, `extmap:2 ${EXTENSION.rid}`, ...rids.map((rid) => `rid:${rid} send`)];
  for (const line of [...lines, `simulcast:send ${rids.join(';')}`]) description.parseSdpLine(`a=${line}`);
  const track = peer.addTrack(description);
  return rids.map((rid) => {
    const packetize = ownPacketizer('H264');
    const extensions = [description.mid(), `${rid}`].map((text, at) => ({ id: 1 + at, data: Buffer.from(text) }));
    let index = 20_000 * rid;
    return (units, seconds) => {
      const data = Buffer.concat(units.flatMap((unit) => [uint(4, unit.length), unit]));
      const timestamp = (1e9 * rid + Math.round(90_000 * seconds)) % 2 ** 32;
      for (const [at, payload] of packetize({ data }).map((each, place, all) => [all.length - place, each])) {
        const header = { marker: at === 1, payloadType: 96, sequenceNumber: index++ % 2 ** 16, timestamp };
        if (track.isOpen())
          track.sendMessageBinary(serializeRtp({ ...header, ssrc: firstSsrc + rid, extensions, payload }));
      }
    };
  });
}

/** `layers` is in place of `frames`, for simulcast of H.264. One of its functions may return nothing, to pause its layer. */
export async function publishLikeObs(whipUrl, { codec = 'H264', frames, layers, opus, viaPort, shownAt = (n) => n }) {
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
  const sendLayers = layers && addLayers(peer, video, layers.length, ssrc + 1);
  const sendVideo =
    !layers &&
    addTrack(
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
      for (const [rid, layer] of layers?.entries() ?? []) {
        const units = layer(sent.video);
        if (units) sendLayers[rid](units, sent.video / FRAME_RATE);
      }
      const frame = frames?.(sent.video);
      if (frame) sendVideo(Array.isArray(frame) ? joinAnnexB(frame) : frame, shownAt(sent.video) / FRAME_RATE);
    }
    for (; sent.audio < seconds * 50; sent.audio++) sendAudio(opus[sent.audio % opus.length], sent.audio / 50);
  }, 5);

  return {
    sent,
    offer,
    answer,
    /** When its first frame was due, on the wall clock. */
    startedAtMs: performance.timeOrigin + startedAtMs,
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
