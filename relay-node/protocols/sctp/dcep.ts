// The messages that open a data channel (RFC 8832 §5).
import { ByteReader, uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';

const MESSAGE = { ack: 2, open: 3 } as const;
const RELIABILITY = { reliable: 0, byCount: 1, byTime: 2 } as const;
const UNORDERED = 0x80;
const NORMAL_PRIORITY = 256;

export const ACK: Buffer = Buffer.of(MESSAGE.ack);

/** They hold in both directions. A channel has at most one of the two limits, and without either is reliable. */
export interface ChannelSettings {
  readonly label: string;
  readonly protocol: string;
  readonly isOrdered: boolean;
  readonly maxRetransmits?: number;
  readonly maxLifetimeMs?: number;
}

export function writeOpen({ label, protocol, isOrdered, maxRetransmits, maxLifetimeMs }: ChannelSettings): Buffer {
  const reliability = maxRetransmits !== undefined ? 'byCount' : maxLifetimeMs !== undefined ? 'byTime' : 'reliable';
  const texts = [Buffer.from(label), Buffer.from(protocol)];
  return Buffer.concat([
    Buffer.of(MESSAGE.open, RELIABILITY[reliability] | (isOrdered ? 0 : UNORDERED)),
    uint(2, NORMAL_PRIORITY),
    uint(4, maxRetransmits ?? maxLifetimeMs ?? 0),
    ...texts.map(({ length }) => uint(2, length)),
    ...texts,
  ]);
}

export function isAck(message: Buffer): boolean {
  return message[0] === MESSAGE.ack;
}

/** Throws `MalformedError`. */
export function readOpen(message: Buffer): ChannelSettings {
  const reader = new ByteReader(message);
  const [type, channelType, , limit] = [reader.uint(1), reader.uint(1), reader.uint(2), reader.uint(4)];
  const reliability = channelType & ~UNORDERED;
  if (type !== MESSAGE.open || reliability > RELIABILITY.byTime) throw new MalformedError('not a DATA_CHANNEL_OPEN');
  const [labelBytes, protocolBytes] = [reader.uint(2), reader.uint(2)];
  return {
    label: reader.bytes(labelBytes).toString(),
    protocol: reader.bytes(protocolBytes).toString(),
    isOrdered: !(channelType & UNORDERED),
    maxRetransmits: reliability === RELIABILITY.byCount ? limit : undefined,
    maxLifetimeMs: reliability === RELIABILITY.byTime ? limit : undefined,
  };
}
