// The contents of a handshake packet (draft-sharabayko-srt §3.2.1).
import { ByteReader, padToWord, uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';

export const HANDSHAKE_TYPE = { waveAHand: 0, induction: 1, conclusion: 0xffff_ffff } as const;
export const EXTENSION = {
  HSREQ: 1,
  HSRSP: 2,
  KMREQ: 3,
  KMRSP: 4,
  SID: 5,
  CONGESTION: 6,
  FILTER: 7,
  GROUP: 8,
} as const;
const EXTENSION_FLAG = { HSREQ: 1, KMREQ: 2, CONFIG: 4 } as const;
/** In the extension field of an induction response, says that the listener speaks version 5 (§4.3.1.1). */
export const SRT_MAGIC = 0x4a17;
export const MAX_STREAM_ID_BYTES = 512;
const PEER_ADDRESS_BYTES = 16;

/** The HSREQ or HSRSP extension. The latencies are as the side that writes it sees them. */
export interface Capabilities {
  readonly srtVersion: number;
  readonly flags: number;
  readonly receiveLatencyMs: number;
  readonly sendLatencyMs: number;
}

export interface Extensions {
  /** Whether `capabilities` and `keyMaterial` are HSRSP and KMRSP, rather than HSREQ and KMREQ. */
  isResponse?: boolean;
  capabilities?: Capabilities;
  keyMaterial?: Buffer;
  streamId?: string;
  congestion?: string;
  filter?: string;
  group?: Buffer;
}

export interface Handshake {
  readonly version: number;
  /** The length of the key, in units of eight bytes, or 0. */
  readonly encryptionField: number;
  readonly extensionField: number;
  readonly initialSequenceNumber: number;
  readonly mtuBytes: number;
  readonly flowWindowPackets: number;
  /** One of `HANDSHAKE_TYPE`, or a rejection. */
  readonly type: number;
  readonly socketId: number;
  readonly cookie: number;
  readonly extensions: Readonly<Extensions>;
}

export function parseHandshake(reader: ByteReader): Handshake {
  const fields = {
    version: reader.uint(4),
    encryptionField: reader.uint(2),
    extensionField: reader.uint(2),
    initialSequenceNumber: reader.uint(4),
    mtuBytes: reader.uint(4),
    flowWindowPackets: reader.uint(4),
    type: reader.uint(4),
    socketId: reader.uint(4),
    cookie: reader.uint(4),
  };
  reader.bytes(PEER_ADDRESS_BYTES);
  const extensions: Extensions = {};
  // In other packets libsrt may leave stray bytes here.
  const isExtended = fields.version === 5 && fields.type === HANDSHAKE_TYPE.conclusion;
  while (isExtended && reader.remaining > 0) readExtension(reader, extensions);
  return { ...fields, extensions };
}

/** The peer's address is left as zeros: nothing depends on it, and a NAT makes it wrong. */
export function serializeHandshake(handshake: Handshake): Buffer {
  return Buffer.concat([
    uint(4, handshake.version),
    uint(2, handshake.encryptionField),
    uint(2, handshake.extensionField),
    uint(4, handshake.initialSequenceNumber),
    uint(4, handshake.mtuBytes),
    uint(4, handshake.flowWindowPackets),
    uint(4, handshake.type),
    uint(4, handshake.socketId),
    uint(4, handshake.cookie),
    Buffer.alloc(PEER_ADDRESS_BYTES),
    ...extensionBlocks(handshake.extensions),
  ]);
}

/** The extension field of a conclusion that carries these. */
export function extensionFlags({ keyMaterial, streamId }: Extensions): number {
  return EXTENSION_FLAG.HSREQ | (keyMaterial ? EXTENSION_FLAG.KMREQ : 0) | (streamId ? EXTENSION_FLAG.CONFIG : 0);
}

function readExtension(reader: ByteReader, extensions: Extensions): void {
  const type = reader.uint(2);
  const contents = reader.bytes(4 * reader.uint(2));
  if (type === EXTENSION.HSREQ || type === EXTENSION.HSRSP) {
    extensions.isResponse = type === EXTENSION.HSRSP;
    extensions.capabilities = parseCapabilities(new ByteReader(contents));
  } else if (type === EXTENSION.KMREQ || type === EXTENSION.KMRSP) extensions.keyMaterial = Buffer.from(contents);
  else if (type === EXTENSION.SID) extensions.streamId = parseText(contents);
  else if (type === EXTENSION.CONGESTION) extensions.congestion = parseText(contents);
  else if (type === EXTENSION.FILTER) extensions.filter = parseText(contents);
  else if (type === EXTENSION.GROUP) extensions.group = Buffer.from(contents);
}

function parseCapabilities(reader: ByteReader): Capabilities {
  return {
    srtVersion: reader.uint(4),
    flags: reader.uint(4),
    receiveLatencyMs: reader.uint(2),
    sendLatencyMs: reader.uint(2),
  };
}

function extensionBlocks({ isResponse, capabilities, keyMaterial, streamId }: Extensions): Buffer[] {
  const blocks: Buffer[] = [];
  if (capabilities) {
    const { srtVersion, flags, receiveLatencyMs, sendLatencyMs } = capabilities;
    const words = [uint(4, srtVersion), uint(4, flags), uint(2, receiveLatencyMs), uint(2, sendLatencyMs)];
    blocks.push(block(isResponse ? EXTENSION.HSRSP : EXTENSION.HSREQ, Buffer.concat(words)));
  }
  if (streamId) blocks.push(block(EXTENSION.SID, padToWord(Buffer.from(streamId)).swap32()));
  if (keyMaterial) blocks.push(block(isResponse ? EXTENSION.KMRSP : EXTENSION.KMREQ, keyMaterial));
  return blocks;
}

function block(type: number, contents: Buffer): Buffer {
  return Buffer.concat([uint(2, type), uint(2, contents.length / 4), contents]);
}

/** Text travels as little-endian words, padded with zeros (§3.2.1.3). */
function parseText(contents: Buffer): string {
  if (contents.length > MAX_STREAM_ID_BYTES) throw new MalformedError('the handshake extension is too long');
  const bytes = Buffer.from(contents).swap32();
  return bytes.toString('utf8', 0, bytes.findLastIndex((byte) => byte !== 0) + 1);
}
