// Runs in the browser after in-page.js, whose functions it uses: a publisher of simulcast, and a viewer that keeps a log.
const LAYER_SCALES = { low: 4, mid: 2, high: 1 };
const sessions = [];

function largePicture(width, height, frameRate) {
  const canvas = Object.assign(document.createElement('canvas'), { width, height });
  const context = canvas.getContext('2d');
  let number = 0;
  setInterval(() => {
    context.fillStyle = `hsl(${3 * number} 60% 50%)`;
    context.fillRect(0, 0, width, height);
    for (let speck = 0; speck < 200; speck++) context.clearRect(width * Math.random(), height * Math.random(), 12, 12);
    for (let bit = 0; bit < 10; bit++) {
      context.fillStyle = (number >> bit) & 1 ? '#fff' : '#000';
      context.fillRect((width / 10) * bit, 0, width / 10, height / 4);
    }
    number++;
  }, 1000 / frameRate);
  return canvas.captureStream().getVideoTracks()[0];
}

/** The form that libwebrtc had before rids: the offer is rewritten to give the video three SSRCs, each with its own for RTX. */
function groupSsrcs(sdp) {
  const [, ssrc, rtx] = /a=ssrc-group:FID (\d+) (\d+)/.exec(sdp);
  const attributes = sdp.match(new RegExp(`a=ssrc:${ssrc} .*\r\n`, 'g')).join('');
  const pairs = [
    [1001, 1002],
    [2001, 2002],
  ];
  const lines = pairs.map(
    (pair) => `${pair.map((id) => attributes.replaceAll(ssrc, id)).join('')}a=ssrc-group:FID ${pair.join(' ')}\r\n`,
  );
  const last = sdp.match(new RegExp(`a=ssrc:${rtx} .*\r\n`, 'g')).at(-1);
  return sdp.replace(last, `${last}${lines.join('')}a=ssrc-group:SIM ${ssrc} 1001 2001\r\n`);
}

/** Notes when sound begins after a silence, as it leaves the jitter buffer. Returns the function that stops this. */
function noteBeeps(stream, beepsAtMs) {
  const audio = new AudioContext();
  const analyser = audio.createMediaStreamSource(stream).connect(new AnalyserNode(audio, { fftSize: 512 }));
  const samples = new Float32Array(analyser.fftSize);
  const timer = setInterval(() => {
    analyser.getFloatTimeDomainData(samples);
    if (Math.max(...samples) > 0.2 && !(Date.now() - beepsAtMs.at(-1) < 500)) beepsAtMs.push(Date.now());
  }, 4);
  return () => {
    clearInterval(timer);
    audio.close();
  };
}

globalThis.layers = {
  async publish(
    url,
    {
      codec = 'VP8',
      bySsrc = false,
      scalabilityMode,
      rids = ['low', 'mid', 'high'],
      width = 960,
      frameRate = 15,
      ...options
    },
  ) {
    const peer = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });
    const stream = new MediaStream([largePicture(width, (9 * width) / 16, frameRate), await globalThis.tone([])]);
    const sendEncodings = bySsrc
      ? undefined
      : rids.map((rid) => ({ rid, scaleResolutionDownBy: LAYER_SCALES[rid], scalabilityMode }));
    const video = peer.addTransceiver(stream.getVideoTracks()[0], {
      direction: 'sendonly',
      streams: [stream],
      sendEncodings,
    });
    const { codecs } = RTCRtpSender.getCapabilities('video');
    video.setCodecPreferences(
      [codec, 'rtx'].flatMap((name) => codecs.filter(({ mimeType }) => mimeType === `video/${name}`)),
    );
    peer.addTransceiver(stream.getAudioTracks()[0], { direction: 'sendonly', streams: [stream] });
    if (bySsrc) {
      const describe = peer.setLocalDescription.bind(peer);
      peer.setLocalDescription = async () =>
        describe({ type: 'offer', sdp: groupSsrcs((await peer.createOffer()).sdp) });
    }
    const session = await globalThis.signal(peer, url, options);
    const parameters = video.sender.getParameters();
    for (const [place, encoding] of parameters.encodings.entries())
      encoding.scaleResolutionDownBy = LAYER_SCALES[rids[place]];
    // So that a busy machine does not change the sizes.
    await video.sender.setParameters({ ...parameters, degradationPreference: 'maintain-resolution' });
    return sessions.push({ ...session, sender: video.sender }) - 1;
  },

  async setActive(id, rid, active) {
    const { sender } = sessions[id];
    const parameters = sender.getParameters();
    parameters.encodings.find((encoding) => encoding.rid === rid).active = active;
    await sender.setParameters(parameters);
  },

  /** `without` is a pattern for lines that the offer is to lack. */
  async watch(url, { without, listens, ...options }) {
    const peer = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });
    for (const kind of ['video', 'audio']) peer.addTransceiver(kind, { direction: 'recvonly' });
    const srcObject = new MediaStream(peer.getReceivers().map(({ track }) => track));
    const video = document.body.appendChild(
      Object.assign(document.createElement('video'), { srcObject, autoplay: true, width: 160 }),
    );
    const log = { postedAtMs: 0, decodedAtMs: undefined, shown: [], beepsAtMs: [] };
    const note = () => {
      video.requestVideoFrameCallback(note);
      log.shown.push({ atMs: Date.now(), number: globalThis.readNumber(video), width: video.videoWidth });
    };
    video.requestVideoFrameCallback(note);
    const describe = peer.setLocalDescription.bind(peer);
    peer.setLocalDescription = async () => {
      const { sdp } = await peer.createOffer();
      await describe({
        type: 'offer',
        sdp: without ? sdp.replace(new RegExp(`^.*(${without}).*\r\n`, 'gm'), '') : sdp,
      });
      log.postedAtMs = Date.now();
    };
    const session = await globalThis.signal(peer, url, options);
    const id = sessions.push({ ...session, video, log, stop: listens && noteBeeps(srcObject, log.beepsAtMs) }) - 1;
    void (async () => {
      while (peer.connectionState !== 'closed' && !(await this.stats(id)).video?.framesDecoded)
        await new Promise((resolve) => setTimeout(resolve, 5));
      log.decodedAtMs = Date.now();
    })();
    return id;
  },

  log: (id) => sessions[id].log,

  location: (id) => sessions[id].location,

  /** By kind for a viewer, and for a publisher by rid or SSRC. */
  async stats(id) {
    const streams = [...(await sessions[id].peer.getStats()).values()].filter(({ type }) =>
      /^(in|out)bound-rtp$/.test(type),
    );
    return Object.fromEntries(
      streams.map((rtp) => [rtp.type === 'inbound-rtp' ? rtp.kind : (rtp.rid ?? rtp.ssrc), rtp]),
    );
  },

  async close(id) {
    const { peer, location, video, stop } = sessions[id];
    stop?.();
    await fetch(location, { method: 'DELETE' });
    peer.close();
    video?.remove();
  },
};
