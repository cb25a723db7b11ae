// A publisher or a viewer that is there for its data channels, on libdatachannel.
import datachannel from 'node-datachannel';
import { vi } from 'vitest';
import { postOffer } from './offers.ts';

/**
 * `channels` has libdatachannel's settings by label. The result has the same, and those that the relay opens, each with
 * what it has `got`. A publisher sends no media. It resolves when all are open, and is closed with the test.
 */
export async function connectChannels({ onTestFinished }, url, direction, channels, { viaPort, ...options } = {}) {
  const peer = new datachannel.PeerConnection('channels', {
    ...{ iceServers: [], bindAddress: '127.0.0.1', disableAutoNegotiation: true },
    ...options,
  });
  onTestFinished(() => peer.close());
  const video = new datachannel.Video('video', direction === 'publish' ? 'SendOnly' : 'RecvOnly');
  video.addH264Codec(96);
  const track = peer.addTrack(video);
  const client = { peer, track, channels: {}, rtp: [], open };
  track.onMessage((packet) => (packet[1] & 0x7f) === 96 && client.rtp.push(packet));

  function adopt(channel, name = channel.getLabel()) {
    const adopted = {
      got: [],
      isClosed: false,
      channel,
      json: () => adopted.got.map((text) => JSON.parse(text)),
      codes: () => adopted.json().map(({ code }) => code),
      send: (data) => (typeof data === 'string' ? channel.sendMessage(data) : channel.sendMessageBinary(data)),
    };
    channel.onMessage((data) => adopted.got.push(typeof data === 'string' ? data : Buffer.from(data)));
    channel.onClosed(() => Object.assign(adopted, { isClosed: true }));
    client.channels[name] = adopted;
    return adopted;
  }

  /** `label` is by default its name. */
  function open(name, { label = name, ...settings } = {}) {
    return adopt(peer.createDataChannel(label, settings), name);
  }

  peer.onDataChannel((channel) => adopt(channel));
  const first = Object.entries(channels).map(([name, settings]) => open(name, settings));
  peer.setLocalDescription();
  const response = await postOffer(url, peer.localDescription().sdp.replace(/^a=candidate.*\r\n/gm, ''));
  const answer = await response.text();
  if (response.status !== 201) throw new Error(`${response.status} ${answer}`);
  peer.setRemoteDescription(viaPort ? answer.replace(/ \d+ typ host/g, ` ${viaPort} typ host`) : answer, 'answer');
  const isReady = () => peer.state() === 'connected' && first.every(({ channel }) => channel.isOpen());
  await vi.waitUntil(isReady, { timeout: 30_000, interval: 10 });
  return Object.assign(client, { id: response.headers.get('Location').split('.').at(-2) });
}
