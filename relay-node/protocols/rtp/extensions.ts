/** The header extensions that a relay understands, by the URI that SDP gives them. */
export const EXTENSION = {
  mid: 'urn:ietf:params:rtp-hdrext:sdes:mid',
  rid: 'urn:ietf:params:rtp-hdrext:sdes:rtp-stream-id',
  repairedRid: 'urn:ietf:params:rtp-hdrext:sdes:repaired-rtp-stream-id',
  transportCc: 'http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01',
  audioLevel: 'urn:ietf:params:rtp-hdrext:ssrc-audio-level',
  captureTime: 'http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time',
  playoutDelay: 'http://www.webrtc.org/experiments/rtp-hdrext/playout-delay',
} as const;

/**
 * Those that describe the media and not one hop, so they travel on to viewers.
 *
 * Video orientation is left out on purpose: a phone that cannot signal it turns the picture itself, which works for
 * every viewer.
 */
export const FORWARDED_EXTENSIONS: readonly string[] = [
  EXTENSION.audioLevel,
  EXTENSION.captureTime,
  EXTENSION.playoutDelay,
];
