// A packet's last four bytes are overwritten with a serial number, which survives any server's renumbering.

const OPUS = 111;
const PARAMETER_SET_TYPES = [7, 8, 24];

export function kindOf(payloadType) {
  return payloadType === OPUS ? 'audio' : 'video';
}

export function stamp(packet, serial) {
  if (canStamp(packet)) packet.payload.writeUInt32BE(serial, packet.payload.length - 4);
}

export function stampOf(packet) {
  return canStamp(packet) ? packet.payload.readUInt32BE(packet.payload.length - 4) : undefined;
}

/** Servers may read parameter sets, so those are left as they are. */
function canStamp({ payloadType, payload }) {
  return payload.length > 8 && (payloadType === OPUS || !PARAMETER_SET_TYPES.includes(payload[0] & 0x1f));
}
