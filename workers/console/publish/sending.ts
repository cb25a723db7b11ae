const VIDEO_CODECS = ['VP8', 'H264', 'VP9', 'AV1', 'H265'];

/** Those that this browser can encode. The first, VP8, plays in every browser. */
export function videoCodecs(): string[] {
  return VIDEO_CODECS.filter((name) => capabilitiesOf(name).length > 0);
}

export function addTracks(peer: RTCPeerConnection, stream: MediaStream, videoCodec: string): void {
  for (const track of stream.getTracks()) {
    const transceiver = peer.addTransceiver(track, { direction: 'sendonly', streams: [stream] });
    if (track.kind === 'video')
      transceiver.setCodecPreferences?.([...capabilitiesOf(videoCodec), ...capabilitiesOf('rtx')]);
  }
}

function capabilitiesOf(name: string): RTCRtpCodec[] {
  const all = window.RTCRtpSender?.getCapabilities('video')?.codecs ?? [];
  return all.filter(({ mimeType }) => mimeType === `video/${name}`);
}
