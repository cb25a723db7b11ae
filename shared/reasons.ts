// Why a session was refused or ended, or a recording failed, and what usually puts it right.
// A reason without a cure is part of normal life.

const CURES = {
  deleted: null,
  'peer-closed': null,
  'stream-ended': null,
  shutdown: null,
  kicked: null,
  redirected: null,
  'time-up': null,
  replaced: null,
  unwatched: null,
  reconfigured: null,

  'token-missing': 'Send a credential as a bearer token or as ?token=, or set the access of the app to "open".',
  'token-unknown': 'Copy the whole token again, or make a new one with "millrace tokens create".',
  'token-expired': 'Make a new token with a longer life. For a JWT, also check the clock of its issuer.',
  'token-revoked': 'If this client should be let in, give it a new token.',
  'token-in-use': 'End another session of this token, or make one with a higher maxUses.',
  'wrong-scope': 'Give the client a credential for this action, path and virtual host.',
  'jwt-invalid': "Compare the JWT's key, algorithm and claims with the jwt settings of the app.",
  'jwks-failed': 'Check that the edge can reach jwt.jwksUrl, and that it returns a key set.',
  'policy-invalid': 'Sign the whole URL as the client sends it, port included, with signedPolicy.secret.',
  'policy-expired': 'Sign a new URL. The times in a policy are milliseconds since 1970.',
  'webhook-denied': 'The admission webhook said no. Its own log should say why.',
  'webhook-failed': 'Check that the edge can reach admissionWebhook.url, and that it answers 200 with JSON in time.',
  'address-denied': 'Change the allow and deny lists of the app. Behind a proxy, list that in trustedProxies.',
  'origin-denied': "Add the page's origin to the corsOrigins of the app.",
  'protocol-denied': 'Add the protocol to the protocols of the app for this action.',
  'access-changed': 'The app no longer accepts this kind of credential. Give the client one that it does.',
  'no-such-app': 'Correct the URL, or add the app or the virtual host to the configuration.',
  'rate-limited': 'Find what keeps failing from this address. If it is a proxy, list it in trustedProxies.',

  'bad-request': 'Correct the URL or the request.',
  'too-large': 'Check that the client sends an offer, and nothing else.',
  'wrong-media-type': 'Check that the client speaks WHIP or WHEP at this URL.',
  'bad-sdp': 'Check that the client sends its offer whole and unchanged.',
  'no-usable-track': 'Publish with a codec that the players have. H.264 or VP8, with Opus, suit most.',
  'name-taken': 'Stop the other publisher, or set secondPublisher to "take-over" or "stand-by".',
  'rendition-name': "Publish under a name that none of the app's renditions has.",
  'channel-name': "Publish under a name that none of the app's channels has.",
  'no-such-track':
    "Correct the channel's track, have the publisher send it, or add a rendition of that name to its app.",
  'not-publishing': 'Start the publisher, or set waitForPublisher.',
  'viewer-limit': 'Raise the maxViewers of the app.',
  'no-capacity': 'Start or add a relay, or raise its --max-sessions.',
  'relay-unreachable': "Check the relay's log, and its network path to the edge.",
  'parent-unreachable': "Let relays reach each other's WebRTC UDP port, and check the --public-ip of each.",

  'other-relay': 'Connect to the relay that carries the stream.',
  'wrong-passphrase': 'Give the client the srtPassphrase of the app, or none if the app has none.',
  'handshake-timeout':
    "Check the client's protocol and its network. A player of HLS or FLV must reach the relay's HTTP port.",
  'protocol-error': 'Check that the client speaks the protocol of this port. The detail says what was wrong.',
  'connection-lost': 'The peer crashed, or lost its network. It should connect again.',
  'too-slow': "The reader's network cannot carry the stream. Give it a rendition with a lower bitrate.",
  'no-media': 'Check that the encoder sends audio or video, in a codec that the manual lists.',
  'remote-unreachable': 'Check the host and the port in the URL, and that the relay can reach them.',
  'remote-refused': 'Check the path and the credentials in the URL. The detail has what the other server said.',
  'origin-failed': "The ending of the origin's own session, at the same path, says why it could not be pulled.",
  'port-unusable': "Check that nothing else has the port, and that the interface is one of the relay's.",
  'file-unplayable': 'Once the file is put right, it plays by itself.',
  'already-played': 'Have it played again with "millrace replay", or set loop.',
  'cannot-transcode': 'Install node-av, raise --max-transcodes, or publish with a codec that the players have.',

  'answer-timeout': "Check that the client answers the relay's offer: by PATCH in WHEP, or else on its WebSocket.",
  'ice-timeout': 'Open the WebRTC port for UDP and TCP, and check --public-ip. "millrace doctor" tests both.',
  'dtls-timeout': 'Look for a firewall or a tunnel that drops large UDP packets.',
  'dtls-failed': 'Update the client. It needs DTLS 1.2 with ECDHE and AES-128-GCM.',
  'consent-expired': 'The client crashed, slept or lost its network. It should connect again.',
  'went-silent': 'Check the publisher and its network. If it pauses on purpose, raise failoverMs.',
  'codec-changed': 'Have every publisher of this stream use the same codecs.',
  'bitrate-exceeded': "Lower the encoder's bitrate, or raise the maxBitrateKbps of the app.",
  'interceptor-failed': "Mend or remove the interceptor. The relay's log has the stack.",
  'relay-revoked': 'If the relay should be let in, free its id with "millrace relays forget".',
  'relay-lost': 'Find out why the relay stopped: its log, or the memory of its machine.',
  'codec-not-held':
    'Record in a format that holds the codec, name a rendition, publish with another codec, or set tracks to leave it out.',
  'no-such-rendition': 'Add the rendition to the app, or record without it.',
  'disk-full': 'Free some space on the relay, or find out why its uploads are behind. Recording resumes by itself.',
  'disk-slow': 'Give the relay a faster disk, or fewer recordings. Recording resumes by itself.',
  'disk-failed': "Check the relay's recording directory and its disk. Recording resumes by itself.",
  'cannot-record': 'Upgrade the relay, and give it a recording directory.',

  internal: 'This is a fault in Millrace. The log has the stack.',
} as const;

export type Reason = keyof typeof CURES;

/** Why a session ended, or went off air. */
export interface EndReason {
  readonly code: Reason;
  /** For the operator: what happened. */
  readonly detail: string;
}

/** Null if nothing went wrong. */
export function cureFor(reason: string): string | null {
  return Object.hasOwn(CURES, reason) ? CURES[reason as Reason] : 'The detail says what is known.';
}
