// Offers to send to a server, built from parts so that a test can vary one.

const RTX = (payloadType) => [`a=rtpmap:${payloadType + 1} rtx/90000`, `a=fmtp:${payloadType + 1} apt=${payloadType}`];
const FINGERPRINT = Array(32).fill('AB').join(':');

export function audioSection({ payloadType = 111, ssrc, lines = [] } = {}) {
  return {
    kind: 'audio',
    payloadTypes: [payloadType],
    ssrc,
    lines: [`a=rtpmap:${payloadType} opus/48000/2`, ...lines],
  };
}

export function videoSection({ codec = 'H264', payloadType = 96, rtx = false, ssrc, lines = [] } = {}) {
  const fmtp =
    codec === 'H264'
      ? [`a=fmtp:${payloadType} level-asymmetry-allowed=1;packetization-mode=1;profile-level-id=42e01f`]
      : [];
  const feedback = ['nack', 'nack pli'].map((name) => `a=rtcp-fb:${payloadType} ${name}`);
  return {
    kind: 'video',
    payloadTypes: rtx ? [payloadType, payloadType + 1] : [payloadType],
    ssrc,
    lines: [`a=rtpmap:${payloadType} ${codec}/90000`, ...feedback, ...fmtp, ...(rtx ? RTX(payloadType) : []), ...lines],
  };
}

export function makeOffer(direction, options = {}) {
  const {
    sections = [audioSection(), videoSection()],
    setup = 'actpass',
    fingerprint = FINGERPRINT,
    ufrag = 'peer',
  } = options;
  const media = sections.flatMap(({ kind, payloadTypes, ssrc, lines }, mid) => [
    `m=${kind} 9 UDP/TLS/RTP/SAVPF ${payloadTypes.join(' ')}`,
    'c=IN IP4 0.0.0.0',
    `a=ice-ufrag:${ufrag}`,
    'a=ice-pwd:0123456789abcdefghijklmn',
    `a=fingerprint:sha-256 ${fingerprint}`,
    `a=setup:${setup}`,
    `a=mid:${mid}`,
    `a=${direction}`,
    'a=rtcp-mux',
    ...lines,
    ...(ssrc ? [`a=msid:probe ${kind}`, `a=ssrc:${ssrc} cname:probe`, `a=ssrc:${ssrc} msid:probe ${kind}`] : []),
  ]);
  const bundle = `a=group:BUNDLE ${sections.map((_, mid) => mid).join(' ')}`;
  return `${['v=0', 'o=- 1 1 IN IP4 127.0.0.1', 's=-', 't=0 0', bundle, ...media].join('\r\n')}\r\n`;
}

export function postOffer(url, body, headers = {}) {
  return fetch(url, { method: 'POST', headers: { 'Content-Type': 'application/sdp', ...headers }, body });
}
