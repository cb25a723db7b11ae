import { EMPTY, ownCopy } from '../bytes.ts';
import { crc32 } from './crc.ts';
import type { TsCounters } from './events.ts';

/** For the association and map tables (§2.4.4.5, §2.4.4.9). */
export const MAX_SECTION_BYTES = 1024;
export const TABLE_ID = { association: 0x00, map: 0x02 } as const;
/** Private sections may share the PID of a map, and are passed over. */
const MAX_PRIVATE_SECTION_BYTES = 4096;
const LENGTH_END = 3;
const HEADER_BYTES = 8;
const CRC_BYTES = 4;
const STUFFING = 0xff;

export interface Section {
  readonly tableId: number;
  /** The transport_stream_id of an association table, and the program_number of a map. */
  readonly extension: number;
  readonly version: number;
  readonly number: number;
  readonly lastNumber: number;
  readonly crc: number;
  readonly body: Buffer;
}

/** Gathers the association and map sections of one PID (§2.4.4). The CRC shows a loss, so counters need not. */
export class SectionReader {
  readonly #counters: TsCounters;
  #partial = EMPTY;
  #counter = -1;

  constructor(counters: TsCounters) {
    this.#counters = counters;
  }

  /** Returns the sections that this packet completes, if they are in force. */
  read(payload: Buffer, startsUnit: boolean, counter: number): Section[] {
    const isRepeat = counter === this.#counter;
    this.#counter = counter;
    if (!startsUnit) return isRepeat ? [] : this.#continueWith(payload);
    const start = 1 + (payload[0] ?? 0);
    const finished = this.#continueWith(payload.subarray(1, start));
    if (this.#partial.length > 0 && !isRepeat) this.#counters.badSections++;
    return [...finished, ...this.#split(payload.subarray(start))];
  }

  #continueWith(bytes: Buffer): Section[] {
    return this.#partial.length > 0 ? this.#split(Buffer.concat([this.#partial, bytes])) : [];
  }

  #split(bytes: Buffer): Section[] {
    const sections: Section[] = [];
    this.#partial = EMPTY;
    for (let rest = bytes; rest.length > 0 && rest[0] !== STUFFING; ) {
      const isWanted = rest[0] === TABLE_ID.association || rest[0] === TABLE_ID.map;
      const length = LENGTH_END + (rest.length < LENGTH_END ? 0 : rest.readUInt16BE(1) & 0x0fff);
      if (length > (isWanted ? MAX_SECTION_BYTES : MAX_PRIVATE_SECTION_BYTES)) {
        this.#counters.badSections++;
        break;
      }
      if (length > rest.length) this.#partial = ownCopy(rest);
      else if (isWanted) sections.push(...this.#parse(rest.subarray(0, length)));
      rest = rest.subarray(length);
    }
    return sections;
  }

  #parse(bytes: Buffer): Section[] {
    if (bytes.length < HEADER_BYTES + CRC_BYTES || crc32(bytes) !== 0) {
      this.#counters.badSections++;
      return [];
    }
    const section = {
      tableId: bytes.readUInt8(0),
      extension: bytes.readUInt16BE(3),
      version: (bytes.readUInt8(5) >> 1) & 0x1f,
      number: bytes.readUInt8(6),
      lastNumber: bytes.readUInt8(7),
      crc: bytes.readUInt32BE(bytes.length - CRC_BYTES),
      body: bytes.subarray(HEADER_BYTES, -CRC_BYTES),
    };
    return bytes.readUInt8(5) & 0x01 ? [section] : []; // current_next_indicator
  }
}
