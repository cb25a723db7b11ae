// The UAS Datalink Local Set (MISB ST 0601).
import { getUint, toHex } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { type KlvPacket, type LocalItem, readLocalSet } from './packets.ts';
import { ITEMS } from './st0601-items.ts';
import { opaque, type Value } from './value-forms.ts';

/** Without the last three bytes, where early editions put their version. */
const KEY_START = '060e2b34020b01010e01030101';
/** The last item of every packet: tag 1, with two bytes. */
const CHECKSUM_ITEM = { header: 0x0102, bytes: 4 } as const;

export class ChecksumError extends MalformedError {}

export function isUasDatalink({ key }: KlvPacket): boolean {
  return toHex(key).startsWith(KEY_START);
}

/**
 * By the names of its items. One that is not known, or has the wrong length, is given as "tag" and its number, in base64.
 * Throws `MalformedError`, or its `ChecksumError`.
 */
export function decodeUasDatalink({ value, whole }: KlvPacket): Record<string, Value> {
  const itemsEnd = value.length - CHECKSUM_ITEM.bytes;
  if (itemsEnd < 0 || getUint(value, itemsEnd, 2) !== CHECKSUM_ITEM.header)
    throw new ChecksumError('it does not end in a checksum');
  const [stated, summed] = [getUint(value, value.length - 2, 2), checksumOf(whole.subarray(0, -2))];
  if (stated !== summed) throw new ChecksumError(`its checksum is ${hex(stated)}, and its bytes sum to ${hex(summed)}`);
  return Object.fromEntries(readLocalSet(value.subarray(0, itemsEnd)).map(readItem));
}

/** The sum of its words of sixteen bits. */
function checksumOf(bytes: Uint8Array): number {
  return bytes.reduce((sum, byte, at) => (sum + (at % 2 === 0 ? byte << 8 : byte)) & 0xffff, 0);
}

function readItem({ tag, value: bytes }: LocalItem): [string, Value] {
  const [name, form] = ITEMS[tag] ?? [];
  // An item without bytes says that its value is no longer known.
  const value = bytes.length === 0 ? null : form?.(bytes);
  return name && value !== undefined ? [name, value] : [`tag${tag}`, opaque(bytes) ?? null];
}

function hex(checksum: number): string {
  return `0x${checksum.toString(16).padStart(4, '0')}`;
}
