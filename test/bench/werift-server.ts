// The baseline: the plainest WHIP and WHEP server on werift, with one RTCPeerConnection for each viewer.
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { MediaStreamTrack, RTCPeerConnection, useH264, useOPUS } from 'werift';

const outputs = { audio: [], video: [] };

function createPeer() {
  return new RTCPeerConnection({
    // A full werift agent asks a public STUN server even when its list is empty. A lite one asks none.
    iceLite: true,
    iceServers: [],
    iceUseIpv4: false,
    iceUseIpv6: false,
    iceAdditionalHostAddresses: ['127.0.0.1'],
    iceInterfaceAddresses: { udp4: '127.0.0.1' },
    bundlePolicy: 'max-bundle',
    codecs: { audio: [useOPUS()], video: [useH264()] },
  });
}

async function answer(path, sdp) {
  const peer = createPeer();
  if (path === '/whip') {
    peer.onTrack.subscribe((track) => {
      track.onReceiveRtp.subscribe((packet) => {
        for (const output of outputs[track.kind]) output.writeRtp(packet.clone());
      });
    });
  } else {
    for (const kind of ['audio', 'video']) {
      outputs[kind].push(new MediaStreamTrack({ kind }));
      peer.addTransceiver(outputs[kind].at(-1), { direction: 'sendonly' });
    }
  }
  await peer.setRemoteDescription({ type: 'offer', sdp });
  await peer.setLocalDescription(await peer.createAnswer());
  return peer.localDescription.sdp;
}

const server = createServer(async (request, response) => {
  if (request.method !== 'POST') return response.end();
  response.writeHead(201, { 'Content-Type': 'application/sdp' }).end(await answer(request.url, await text(request)));
});
server.listen(0, '127.0.0.1', () => console.log(`listening at http://127.0.0.1:${server.address().port}`));
process.stdin.on('end', () => process.exit()).resume();
