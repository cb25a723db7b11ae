// Runs in the browser: WHIP and WHEP sessions with data channels, and what comes on them.
const sessions = {};

/** Bytes that depend on their place and on their size, so that a fragment out of place shows. */
const pattern = (size) => Uint8Array.from({ length: size }, (_, at) => (size + at + (at >> 8)) % 251);

/** Binary is given as its size if it is the pattern, and otherwise as its bytes. */
function describe(data) {
  if (typeof data === 'string') return data;
  const [bytes, expected] = [new Uint8Array(data), pattern(data.byteLength)];
  return bytes.every((byte, at) => byte === expected[at]) ? bytes.length : [...bytes];
}

function adopt(session, channel, name = channel.label) {
  const got = [];
  channel.binaryType = 'arraybuffer';
  channel.onmessage = ({ data }) => got.push(describe(data));
  session.channels[name] = { channel, got };
}

function blinkingTrack() {
  const context = document.createElement('canvas').getContext('2d');
  setInterval(() => context.fillRect(0, 0, 300 * Math.random(), 1), 200);
  return context.canvas.captureStream().getVideoTracks()[0];
}

/** For each picture that is shown, the number in its bars and the RTP timestamp that the browser gives it. */
function showPictures(session, track) {
  const video = Object.assign(document.createElement('video'), { srcObject: new MediaStream([track]), muted: true });
  const context = new OffscreenCanvas(10, 1).getContext('2d');
  context.imageSmoothingEnabled = false;
  function note(_, { rtpTimestamp }) {
    context.drawImage(video, 0, 0, video.videoWidth, video.videoHeight / 8, 0, 0, 10, 1);
    const greens = context.getImageData(0, 0, 10, 1).data.filter((_, at) => at % 4 === 1);
    const number = greens.reduce((sum, green, bit) => sum + (green > 128 ? 2 ** bit : 0), 0);
    const isAnnounced = session.channels['klv-data']?.got.some((text) => text.includes(`:${rtpTimestamp},`));
    session.pictures.push({ number, rtpTimestamp, isAnnounced });
    video.requestVideoFrameCallback(note);
  }
  video.requestVideoFrameCallback(note);
  document.body.appendChild(video).play();
}

globalThis.client = {
  async join(id, url, channels, viaPort) {
    const peer = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });
    const session = { peer, channels: {}, pictures: [] };
    sessions[id] = session;
    if (url.includes('/whip/')) peer.addTransceiver(blinkingTrack(), { direction: 'sendonly' });
    else showPictures(session, peer.addTransceiver('video', { direction: 'recvonly' }).receiver.track);
    for (const [name, settings] of Object.entries(channels)) this.open(id, name, settings);
    peer.ondatachannel = ({ channel }) => adopt(session, channel);
    await peer.setLocalDescription();
    const body = peer.localDescription.sdp;
    const response = await fetch(url, { method: 'POST', headers: { 'Content-Type': 'application/sdp' }, body });
    const answer = await response.text();
    if (!response.ok) throw new Error(answer);
    const sdp = viaPort ? answer.replace(/ \d+ typ host/g, ` ${viaPort} typ host`) : answer;
    await peer.setRemoteDescription({ type: 'answer', sdp });
  },
  open: (id, name, { label = name, ...settings } = {}) =>
    adopt(sessions[id], sessions[id].peer.createDataChannel(label, settings), name),
  /** A number stands for the pattern of that size. */
  send(id, name, messages) {
    for (const each of messages)
      sessions[id].channels[name].channel.send(Number.isInteger(each) ? pattern(each) : each);
  },
  close: (id, name) => sessions[id].channels[name].channel.close(),
  state: (id, name) => sessions[id].channels[name]?.channel.readyState,
  got: (id, name) => sessions[id].channels[name]?.got ?? [],
  pictures: (id) => sessions[id].pictures,
  maxMessageSize: (id) => sessions[id].peer.sctp.maxMessageSize,
};
