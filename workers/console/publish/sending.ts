const VIDEO_CODECS = ['VP8', 'H264', 'VP9', 'AV1', 'H265'];
/** Best first. A browser leaves out the smallest if the picture is small, and the largest if its network is slow. */
const SIMULCAST: RTCRtpEncodingParameters[] = [
  { rid: 'full', scaleResolutionDownBy: 1 },
  { rid: 'half', scaleResolutionDownBy: 2 },
  { rid: 'quarter', scaleResolutionDownBy: 4 },
];

/** Those that this browser can encode. The first, VP8, plays in every browser. */
export function videoCodecs(): string[] {
  return VIDEO_CODECS.filter((name) => capabilitiesOf(name).length > 0);
}

export function addTracks(peer: RTCPeerConnection, stream: MediaStream, videoCodec: string, simulcast: boolean): void {
  for (const track of stream.getTracks()) {
    const sendEncodings = simulcast && track.kind === 'video' ? encodingsFor(videoCodec) : undefined;
    const transceiver = peer.addTransceiver(track, { direction: 'sendonly', streams: [stream], sendEncodings });
    if (track.kind === 'video')
      transceiver.setCodecPreferences?.([videoCodec, 'rtx', 'red', 'ulpfec'].flatMap(capabilitiesOf));
  }
}

/** Unless it is given a mode, Chromium sends the sizes of VP9 and AV1 as spatial layers of one stream. */
function encodingsFor(codec: string): RTCRtpEncodingParameters[] {
  const mode = ['VP9', 'AV1'].includes(codec) && { scalabilityMode: 'L1T3' };
  return SIMULCAST.map((encoding) => ({ ...encoding, ...mode }));
}

function capabilitiesOf(name: string): RTCRtpCodec[] {
  const all = window.RTCRtpSender?.getCapabilities('video')?.codecs ?? [];
  return all.filter(({ mimeType }) => mimeType === `video/${name}`);
}
