const POLYNOMIAL = 0x82f63b78;

/** Four tables of 256, so that a word is taken at a time. */
const TABLE = new Int32Array(1024);
for (let entry = 0; entry < TABLE.length; entry++) {
  let crc = entry < 256 ? entry : (TABLE[entry - 256] ?? 0);
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
  TABLE[entry] = crc;
}

const lookUp = (table: number, byte: number): number => TABLE[256 * table + (byte & 0xff)] ?? 0;

/** CRC32c (RFC 9260 Appendix A). */
export function crc32c(bytes: Buffer): number {
  let crc = -1;
  let at = 0;
  for (; at + 4 <= bytes.length; at += 4) {
    crc ^= bytes.readInt32LE(at);
    crc = lookUp(3, crc) ^ lookUp(2, crc >>> 8) ^ lookUp(1, crc >>> 16) ^ lookUp(0, crc >>> 24);
  }
  for (; at < bytes.length; at++) crc = (crc >>> 8) ^ lookUp(0, crc ^ bytes.readUInt8(at));
  return ~crc >>> 0;
}
