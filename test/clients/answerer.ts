// Clients to which the relay makes the offer. libdatachannel answers it.
import { once } from 'node:events';
import datachannel from 'node-datachannel';
import { onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { isRtcp } from '../../relay-node/protocols/rtcp/packet.ts';
import { parseRtp, serializeRtp } from '../../relay-node/protocols/rtp/packet.ts';

/** It starts to connect at once, whether or not its `answer` is ever sent. Its video's payloads are texts. */
export async function answerOffer(offer) {
  const peer = new datachannel.PeerConnection('answerer', { iceServers: [], bindAddress: '127.0.0.1' });
  onTestFinished(() => peer.close());
  const [tracks, rtp] = [[], []];
  peer.onTrack((track) => {
    tracks.push(track);
    track.onMessage((packet) => isRtcp(packet) || rtp.push(parseRtp(packet)));
  });
  const answer = await new Promise((resolve) => {
    peer.onLocalDescription(resolve);
    peer.setRemoteDescription(offer, 'offer');
  });
  const payloadType = Number(/^m=video \d+ \S+ (\d+)/m.exec(offer)?.[1]);
  let count = 0;
  return {
    answer,
    rtp,
    iceState: () => peer.iceState(),
    state: () => peer.state(),
    texts: () => rtp.map(({ payload }) => `${payload}`),
    say(text, { timestamp = 0 } = {}) {
      const packet = { marker: true, extensions: [], ssrc: 7, payloadType, timestamp, sequenceNumber: ++count };
      const video = tracks.find((track) => track.type() === 'video' && track.isOpen());
      video?.sendMessageBinary(serializeRtp({ ...packet, payload: Buffer.from(text) }));
    },
  };
}

export function patchAnswer(location, body) {
  return fetch(location, { method: 'PATCH', headers: { 'Content-Type': 'application/sdp' }, body });
}

/** `next` gives each of the messages in `received` in turn, and after the last, nothing. */
export async function openSocket(url, options) {
  const socket = new WebSocket(url, options);
  onTestFinished(() => socket.terminate());
  const received = [];
  let taken = 0;
  socket.on('message', (data) => received.push(JSON.parse(data)));
  await once(socket, 'open');
  return {
    socket,
    received,
    send: (message) => socket.send(JSON.stringify(message)),
    async next() {
      const isReady = () => taken < received.length || socket.readyState === WebSocket.CLOSED;
      await vi.waitUntil(isReady, { timeout: 30_000, interval: 5 });
      return received[taken++];
    },
  };
}

/** In OvenMediaEngine's signalling. `reply` is the offer, or the refusal. */
export async function requestOffer(url, options) {
  const client = await openSocket(url, options);
  client.send({ command: 'request_offer' });
  return { ...client, reply: await client.next() };
}

export async function connectBySocket(url) {
  const client = await requestOffer(url);
  const peer = await answerOffer(client.reply.sdp.sdp);
  client.send({ command: 'answer', id: client.reply.id, peer_id: 0, sdp: { type: 'answer', sdp: peer.answer } });
  return { ...client, ...peer };
}
