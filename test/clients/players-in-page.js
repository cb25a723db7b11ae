// Runs in the browser after in-page.js: players of HLS, DASH and FLV, a log of what a video element shows and sounds,
// and a WHIP publisher of the flash and the beep.
const FRAMES_A_SECOND = 30;
const NUMBERS = 1020;
const observed = [];
const published = [];

/** Each is made as its own documentation says, with its default settings. */
const LIBRARIES = {
  'hls.js'(video, url, errors) {
    const player = new Hls();
    player.on(Hls.Events.ERROR, (_, { fatal, details, error }) => fatal && errors.push(`${details}: ${error.message}`));
    player.loadSource(url);
    player.attachMedia(video);
    return { close: () => player.destroy(), choose: (level) => Object.assign(player, { nextLevel: level }) };
  },
  'dash.js'(video, url, errors) {
    const player = dashjs.MediaPlayer().create();
    player.on('error', ({ error }) => errors.push(error.message));
    player.initialize(video, url, true);
    const choose = (level) => {
      player.updateSettings({ streaming: { abr: { autoSwitchBitrate: { video: false } } } });
      player.setRepresentationForTypeByIndex('video', level);
    };
    return { close: () => player.destroy(), choose };
  },
  'mpegts.js'(video, url, errors) {
    const player = mpegts.createPlayer({ type: 'flv', isLive: true, url });
    player.on(mpegts.Events.ERROR, (...error) => errors.push(JSON.stringify(error)));
    player.attachMediaElement(video);
    player.load();
    return { close: () => player.destroy() };
  },
};

function logPictures(video, pictures) {
  const context = new OffscreenCanvas(BARS, 1).getContext('2d', { willReadFrequently: true });
  context.imageSmoothingEnabled = false;
  const onFrame = (_, { expectedDisplayTime }) => {
    video.requestVideoFrameCallback(onFrame);
    if (video.readyState < video.HAVE_CURRENT_DATA) return;
    // The element may have moved on since the callback was queued, so the time and the pixels are of one snapshot.
    const frame = new VideoFrame(video);
    context.drawImage(frame, 0, 0, frame.displayWidth, frame.displayHeight / 8, 0, 0, BARS, 1);
    const { data } = context.getImageData(0, 0, BARS, 1);
    const isWhite = (pixel) => data[4 * pixel + 1] > 128;
    pictures.push({
      number: Array.from({ length: BARS }, (_, bit) => (isWhite(bit) ? 2 ** bit : 0)).reduce((a, b) => a + b),
      width: frame.displayWidth,
      mediaMs: frame.timestamp / 1000,
      atMs: performance.timeOrigin + expectedDisplayTime,
    });
    frame.close();
  };
  video.requestVideoFrameCallback(onFrame);
}

/** A beep is timed on the element's own clock, by counting back from the newest sample, so a late timer does no harm. */
function logBeeps(video, beepsMs) {
  const audio = new AudioContext();
  const analyser = audio.createMediaElementSource(video).connect(new AnalyserNode(audio, { fftSize: 32_768 }));
  const samples = new Float32Array(analyser.fftSize);
  const timer = setInterval(() => {
    analyser.getFloatTimeDomainData(samples);
    const onset = samples.findIndex((sample) => Math.abs(sample) > 0.2);
    if (onset < audio.sampleRate / 10) return;
    const mediaMs = 1000 * (video.currentTime - (samples.length - onset) / audio.sampleRate);
    if (!(Math.abs(mediaMs - beepsMs.at(-1)) < 500)) beepsMs.push(mediaMs);
  }, 200);
  return () => {
    clearInterval(timer);
    audio.close();
  };
}

/** A picture's number is the time of day in frames, so that any page can tell how late it is shown. */
function flashingPicture([width, height], cleanups) {
  const canvas = Object.assign(document.createElement('canvas'), { width, height });
  const context = canvas.getContext('2d');
  let last;
  const timer = setInterval(() => {
    const number = Math.floor((Date.now() * FRAMES_A_SECOND) / 1000) % NUMBERS;
    if (number === last) return;
    last = number;
    context.fillStyle = `hsl(${(3 * number) % 360} 60% 50%)`;
    context.fillRect(0, 0, width, height);
    context.fillStyle = number % FRAMES_A_SECOND === FRAMES_A_SECOND / 2 ? '#fff' : '#000';
    context.fillRect(0, 0.75 * height, width, height / 4);
    for (let bit = 0; bit < BARS; bit++) {
      context.fillStyle = (number >> bit) & 1 ? '#fff' : '#000';
      context.fillRect((bit * width) / BARS, 0, width / BARS, height / 4);
    }
  }, 8);
  cleanups.push(() => clearInterval(timer));
  return Object.assign(canvas.captureStream().getVideoTracks()[0], { contentHint: 'detail' });
}

/** Each beep is set just before it is due, since the sound's clock slips when the machine is busy. */
function beepingSound(cleanups) {
  const audio = new AudioContext();
  const oscillator = new OscillatorNode(audio, { frequency: 1000 });
  const loudness = oscillator.connect(new GainNode(audio, { gain: 0 }));
  const { stream } = loudness.connect(audio.createMediaStreamDestination());
  oscillator.start();
  let last;
  const timer = setInterval(() => {
    const [second, waitMs] = [Math.floor(Date.now() / 1000), 500 - (Date.now() % 1000)];
    if (second === last || waitMs < 0 || waitMs > 200) return;
    last = second;
    loudness.gain.setValueAtTime(0.8, audio.currentTime + waitMs / 1000);
    loudness.gain.setValueAtTime(0, audio.currentTime + waitMs / 1000 + 0.06);
  }, 25);
  cleanups.push(
    () => clearInterval(timer),
    () => audio.close(),
  );
  return stream.getAudioTracks()[0];
}

globalThis.players = {
  observe(video = document.querySelector('video')) {
    const log = { pictures: [], beepsMs: [], errors: [] };
    video.addEventListener('error', () => log.errors.push(video.error?.message));
    logPictures(video, log.pictures);
    return observed.push({ log, stopListening: logBeeps(video, log.beepsMs) }) - 1;
  },

  play(library, url) {
    const video = document.body.appendChild(Object.assign(document.createElement('video'), { width: 160 }));
    const id = this.observe(video);
    Object.assign(observed[id], { video, player: LIBRARIES[library](video, url, observed[id].log.errors) });
    video.addEventListener('canplay', () => video.play().catch(() => {}), { once: true });
    return id;
  },

  log: (id) => observed[id].log,

  /** The lowest quality is 0. */
  choose: (id, level) => void observed[id].player.choose(level),

  close(id) {
    const { player, stopListening, video } = observed[id];
    stopListening();
    player?.close();
    video?.remove();
  },

  async publish(url, { size, codec }) {
    const peer = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });
    const cleanups = [() => peer.close()];
    const stream = new MediaStream([flashingPicture(size.split('x').map(Number), cleanups), beepingSound(cleanups)]);
    const [video] = [...stream.getVideoTracks(), ...stream.getAudioTracks()].map((track) =>
      peer.addTransceiver(track, { direction: 'sendonly', streams: [stream] }),
    );
    const { codecs } = RTCRtpSender.getCapabilities('video');
    video.setCodecPreferences([codec, 'rtx'].flatMap((name) => codecs.filter((c) => c.mimeType === `video/${name}`)));
    return published.push({ ...(await signal(peer, url)), cleanups }) - 1;
  },

  async unpublish(id) {
    await fetch(published[id].location, { method: 'DELETE' });
    for (const cleanup of published[id].cleanups) cleanup();
  },
};
