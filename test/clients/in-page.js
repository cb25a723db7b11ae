// Runs in the browser: a plain WHIP and WHEP client, a numbered picture, a tone, and ways to see and hear them.
const BARS = 10;
const peers = [];

async function signal(peer, url, { viaPort, withoutNack } = {}) {
  await peer.setLocalDescription();
  const offer = peer.localDescription.sdp.replace(/a=rtcp-fb:\d+ nack\r\n/g, (line) => (withoutNack ? '' : line));
  const response = await fetch(url, { method: 'POST', headers: { 'Content-Type': 'application/sdp' }, body: offer });
  const body = await response.text();
  if (response.status !== 201) throw new Error(`${response.status} ${body}`);
  const route = (sdp) => (viaPort ? sdp.replace(/ \d+ typ host/g, ` ${viaPort} typ host`) : sdp);
  await peer.setRemoteDescription({ type: 'answer', sdp: route(body) });
  await new Promise((resolve, reject) => {
    peer.onconnectionstatechange = () => {
      if (peer.connectionState === 'connected') resolve();
      if (peer.connectionState === 'failed') reject(new Error('the connection failed'));
    };
    peer.onconnectionstatechange();
  });
  return { peer, location: response.headers.get('Location'), etag: response.headers.get('ETag'), cleanups: [] };
}

function numberedPicture(firstNumber, cleanups) {
  const canvas = Object.assign(document.createElement('canvas'), { width: 320, height: 180 });
  const context = canvas.getContext('2d');
  let number = firstNumber;
  const timer = setInterval(() => {
    context.fillStyle = `hsl(${3 * number} 60% 50%)`;
    context.fillRect(0, 0, 320, 180);
    // Noise, so that a frame takes several packets.
    for (let speck = 0; speck < 60; speck++) context.clearRect(320 * Math.random(), 180 * Math.random(), 6, 6);
    for (let bit = 0; bit < BARS; bit++) {
      context.fillStyle = (number >> bit) & 1 ? '#fff' : '#000';
      context.fillRect(32 * bit, 0, 32, 45);
    }
    number++;
  }, 1000 / 30);
  cleanups.push(() => clearInterval(timer));
  return Object.assign(canvas.captureStream().getVideoTracks()[0], { contentHint: 'detail' });
}

async function tone(cleanups) {
  // Without a sound card Firefox runs no AudioContext, but its fake microphone can be tuned.
  if (navigator.userAgent.includes('Firefox')) {
    const untouched = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
    return (await navigator.mediaDevices.getUserMedia({ audio: untouched })).getAudioTracks()[0];
  }
  const audio = new AudioContext();
  const oscillator = new OscillatorNode(audio, { frequency: 440 });
  const destination = oscillator
    .connect(new GainNode(audio, { gain: 0.2 }))
    .connect(audio.createMediaStreamDestination());
  oscillator.start();
  cleanups.push(() => audio.close());
  return destination.stream.getAudioTracks()[0];
}

/** Four buzzing syllables a second. Opus adds FEC only to what it takes for speech, which a steady tone is not. */
function speech(cleanups) {
  const audio = new AudioContext();
  const voice = new OscillatorNode(audio, { type: 'sawtooth', frequency: 140 });
  const rhythm = new OscillatorNode(audio, { frequency: 2 });
  const loudness = new GainNode(audio, { gain: 0 });
  rhythm.connect(loudness.gain);
  rhythm.connect(new GainNode(audio, { gain: 30 })).connect(voice.frequency);
  const { stream } = voice.connect(loudness).connect(audio.createMediaStreamDestination());
  for (const oscillator of [voice, rhythm]) oscillator.start();
  cleanups.push(() => audio.close());
  return stream.getAudioTracks()[0];
}

function readNumber(video) {
  const context = new OffscreenCanvas(BARS, 1).getContext('2d');
  context.imageSmoothingEnabled = false;
  context.drawImage(video, 0, 0, video.videoWidth, video.videoHeight / 8, 0, 0, BARS, 1);
  const { data } = context.getImageData(0, 0, BARS, 1);
  return Array.from({ length: BARS }, (_, bit) => (data[4 * bit + 1] > 128 ? 2 ** bit : 0)).reduce((a, b) => a + b);
}

function followNumbers(video) {
  const numbers = [];
  const timer = setInterval(() => {
    const number = video.readyState >= 2 && video.videoWidth > 0 ? readNumber(video) : numbers.at(-1);
    if (number !== numbers.at(-1)) numbers.push(number);
  }, 25);
  return { numbers, timer };
}

function awaitEvent(video, type) {
  return new Promise((resolve, reject) => {
    video.addEventListener(type, resolve, { once: true });
    video.addEventListener('error', () => reject(new Error(video.error.message)), { once: true });
  });
}

globalThis.client = {
  /** `video` and `audio` name a codec, or are null. */
  async publish(url, { video = 'VP8', audio = 'opus', firstNumber = 0, ...options }) {
    const peer = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });
    const cleanups = [];
    const stream = new MediaStream(
      [
        video && numberedPicture(firstNumber, cleanups),
        audio && (await (options.speaks ? speech : tone)(cleanups)),
      ].filter(Boolean),
    );
    for (const track of stream.getTracks()) {
      const { codecs } = RTCRtpSender.getCapabilities(track.kind);
      const named = (name) => codecs.filter(({ mimeType }) => mimeType === `${track.kind}/${name}`);
      const transceiver = peer.addTransceiver(track, { direction: 'sendonly', streams: [stream] });
      transceiver.setCodecPreferences(
        (track.kind === 'video' ? [video, 'rtx', 'red', 'ulpfec'] : [audio]).flatMap(named),
      );
    }
    return peers.push({ ...(await signal(peer, url, options)), cleanups }) - 1;
  },

  async watch(url, options) {
    const peer = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });
    for (const kind of ['video', 'audio']) peer.addTransceiver(kind, { direction: 'recvonly' });
    if (options.dataChannel) peer.createDataChannel('unused');
    const session = await signal(peer, url, options);
    const used = peer.getTransceivers().filter(({ currentDirection }) => currentDirection === 'recvonly');
    const stream = new MediaStream(used.map(({ receiver }) => receiver.track));
    const video = document.body.appendChild(
      Object.assign(document.createElement('video'), { srcObject: stream, muted: true }),
    );
    video.play().catch(() => {});
    const { numbers, timer } = followNumbers(video);
    const audio = new AudioContext();
    const analyser = new AnalyserNode(audio, { fftSize: 4096, smoothingTimeConstant: 0 });
    if (stream.getAudioTracks().length > 0) audio.createMediaStreamSource(stream).connect(analyser);
    const cleanups = [() => clearInterval(timer), () => audio.close(), () => video.remove()];
    return peers.push({ ...session, numbers, analyser, cleanups }) - 1;
  },

  async play(url, { hls }) {
    const video = document.body.appendChild(
      Object.assign(document.createElement('video'), { crossOrigin: 'anonymous' }),
    );
    if (hls) {
      const player = new globalThis.Hls();
      player.loadSource(url);
      player.attachMedia(video);
    } else {
      video.src = url;
    }
    await awaitEvent(video, 'loadeddata');
    return peers.push({ video, ...followNumbers(video) }) - 1;
  },

  extent(id) {
    const { seekable, webkitAudioDecodedByteCount: audioBytes } = peers[id].video;
    return { endSeconds: seekable.length > 0 ? seekable.end(0) : 0, audioBytes };
  },

  /** Returns the number of the picture there, and plays on. */
  async seek(id, seconds) {
    const { video } = peers[id];
    video.pause();
    video.currentTime = seconds;
    await awaitEvent(video, 'seeked');
    const number = readNumber(video);
    await video.play();
    return number;
  },

  /** The frame numbers that have been on screen. */
  numbers: (id) => peers[id].numbers,

  /** The loudest frequency, or 0 in silence. */
  pitch(id) {
    const { analyser } = peers[id];
    const spectrum = new Float32Array(analyser.frequencyBinCount);
    analyser.getFloatFrequencyData(spectrum);
    const peak = Math.max(...spectrum);
    return peak < -60 ? 0 : (spectrum.indexOf(peak) * analyser.context.sampleRate) / analyser.fftSize;
  },

  async stats(id) {
    const report = await peers[id].peer.getStats();
    const all = [...report.values()];
    const find = (pattern, kind) => all.find((entry) => pattern.test(entry.type) && entry.kind === kind);
    const describe = (kind) => {
      const rtp = find(/^(in|out)bound-rtp$/, kind);
      return rtp && { ...rtp, codec: report.get(rtp.codecId)?.mimeType.split('/')[1], remote: find(/^remote-/, kind) };
    };
    const transport = all.find(({ type }) => type === 'transport');
    const dtlsState = peers[id].peer.getReceivers()[0]?.transport?.state;
    return {
      video: describe('video'),
      audio: describe('audio'),
      dtlsState,
      pair: report.get(transport?.selectedCandidatePairId),
    };
  },

  /** Returns the status of the PATCH. */
  async restartIce(id) {
    const { peer, location } = peers[id];
    await peer.setLocalDescription(await peer.createOffer({ iceRestart: true }));
    const credentials = (sdp) => [/a=ice-ufrag:.*/.exec(sdp)[0], /a=ice-pwd:.*/.exec(sdp)[0]];
    const headers = { 'Content-Type': 'application/trickle-ice-sdpfrag', 'If-Match': '*' };
    const response = await fetch(location, {
      method: 'PATCH',
      headers,
      body: credentials(peer.localDescription.sdp).join('\r\n'),
    });
    const [ufrag, password] = credentials(await response.text());
    const sdp = peer.remoteDescription.sdp.replace(/a=ice-ufrag:.*/g, ufrag).replace(/a=ice-pwd:.*/g, password);
    await peer.setRemoteDescription({ type: 'answer', sdp });
    return response.status;
  },

  async close(id) {
    const { peer, location, cleanups } = peers[id];
    await fetch(location, { method: 'DELETE' });
    peer.close();
    for (const cleanup of cleanups.splice(0)) cleanup();
  },
};
