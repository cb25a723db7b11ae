// MISB ST 0601 packets, and a clip that has one for each picture.
import { uint } from '../../relay-node/protocols/bytes.ts';
import { FRAME_RATE, ffmpeg, numberedPictures } from './clips.ts';
import { descriptor, hex, KLV_KEY, TsWriter } from './transport-streams.ts';

/** Under any other id, FFmpeg leaves the timestamps out. */
const METADATA_STREAM = 0xfc;

const ber = (length) => (length < 128 ? uint(1, length) : Buffer.concat([hex('82'), uint(2, length)]));

/** Each item is its tag, as a number or as bytes, and its value. The checksum is added. */
export function uasPacket(...items) {
  const parts = items.flatMap(([tag, value]) => [tag.length ? tag : uint(1, tag), ber(value.length), value]);
  const body = Buffer.concat([...parts, hex('0102 0000')]);
  const packet = Buffer.concat([KLV_KEY, ber(body.length), body]);
  const words = Buffer.concat([packet, hex('00')]);
  let sum = 0;
  for (let at = 0; at < packet.length; at += 2) sum += words.readUInt16BE(at);
  packet.writeUInt16BE(sum % 2 ** 16, packet.length - 2);
  return packet;
}

/** Its mission is the number of its picture. Every fiftieth is damaged. */
export function packetFor(number) {
  const packet = uasPacket([3, Buffer.from(`${number}`)], [13, hex('20000000')]);
  if (isDamaged(number)) packet[packet.length - 5] ^= 1;
  return packet;
}

export const isDamaged = (number) => number % 50 === 25;

/** A transport stream that FFmpeg has made of numbered pictures and their packets. */
export function clipWithTelemetry(seconds, options = '-bf 0') {
  const writer = new TsWriter();
  const packets = Array.from({ length: seconds * FRAME_RATE }, (_, number) =>
    writer.pes(0x100, packetFor(number), { pts: (number * 90_000) / FRAME_RATE, streamId: METADATA_STREAM }),
  );
  const data = Buffer.concat([writer.tables([0x06, 0x100, descriptor(0x05, 'KLVA')]), ...packets].flat());
  const encoding = `-c:v libx264 -preset superfast -g ${FRAME_RATE} -b:v 200k ${options} -c:d copy`;
  return ffmpeg(
    [numberedPictures(), `-copyts -f mpegts -i - -map 0 -map 1 ${encoding} -t ${seconds} -f mpegts -`],
    data,
  );
}

/** The frames of a clip with a packet beside each picture, as the frame view would give them. */
export function withTelemetry(frames) {
  const track = { id: 2, kind: 'data', codec: 'KLV', clockRate: 90_000, isSynchronous: true };
  return frames.flatMap((frame) => {
    const data = packetFor(Math.round((frame.presentMs * FRAME_RATE) / 1000));
    return frame.track.kind === 'video' ? [frame, { ...frame, track, data, setup: undefined }] : frame;
  });
}

/** What FFmpeg reads in WebVTT: each cue's start and length in ms, and the mission in its JSON. */
export function cuesIn(vtt) {
  const copy = ffmpeg(['-copyts -f webvtt -i - -c copy -f webvtt -'], vtt).toString();
  const msOf = (time) => Math.round(1000 * time.split(':').reduce((sum, part) => 60 * sum + Number(part), 0));
  return Array.from(copy.matchAll(/^(\S+) --> (\S+)\n(.*)/gm), ([, start, end, text]) => [
    msOf(start),
    msOf(end) - msOf(start),
    JSON.parse(text).st0601.missionId,
  ]);
}
