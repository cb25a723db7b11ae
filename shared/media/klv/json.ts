import { toBase64, toHex } from '../bytes.ts';
import { readPacket } from './packets.ts';
import { decodeUasDatalink, isUasDatalink } from './st0601.ts';

/** One packet as data channels and WebVTT both give it. Throws `MalformedError`, or its `ChecksumError`. */
export function klvToJson(bytes: Uint8Array, track: number): string {
  const packet = readPacket(bytes);
  const content = isUasDatalink(packet) ? { st0601: decodeUasDatalink(packet) } : { value: toBase64(packet.value) };
  return JSON.stringify({ track, key: toHex(packet.key), ...content });
}
