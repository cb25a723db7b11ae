import { ByteReader, uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { TIMESTAMP_RANGE, wrap } from '../wrapping.ts';

/** RTMP §5.4, §6.2 and §7.1. */
export const MESSAGE = {
  setChunkSize: 1,
  abort: 2,
  acknowledgement: 3,
  userControl: 4,
  windowAcknowledgementSize: 5,
  setPeerBandwidth: 6,
  audio: 8,
  video: 9,
  dataAmf3: 15,
  commandAmf3: 17,
  data: 18,
  command: 20,
  aggregate: 22,
} as const;

/** §7.1.7. */
export const USER_CONTROL = {
  streamBegin: 0,
  streamEof: 1,
  setBufferLength: 3,
  pingRequest: 6,
  pingResponse: 7,
} as const;

/** The message stream of the connection itself. */
export const CONTROL_STREAM_ID = 0;
/** Servers aggregate a fraction of a second. */
export const MAX_AGGREGATED_MESSAGES = 1_024;
const BACK_POINTER_BYTES = 4;

export interface Message {
  readonly type: number;
  readonly streamId: number;
  /** Modulo 2^32 when read. */
  readonly timestampMs: number;
  readonly payload: Buffer;
}

export function controlMessage(type: number, ...fields: Buffer[]): Message {
  return { type, streamId: CONTROL_STREAM_ID, timestampMs: 0, payload: Buffer.concat(fields) };
}

export function userControlMessage(event: number, ...values: number[]): Message {
  return controlMessage(MESSAGE.userControl, uint(2, event), ...values.map((value) => uint(4, value)));
}

/** The AMF0 in a command or data message. The AMF3 types only put a zero before it, which some senders leave out. */
export function amfOf({ type, payload }: Message): Buffer {
  const hasSelector = (type === MESSAGE.commandAmf3 || type === MESSAGE.dataAmf3) && payload[0] === 0;
  return hasSelector ? payload.subarray(1) : payload;
}

/** §7.1.6: the parts are FLV tags, whose times count only relative to the first. */
export function splitAggregate({ streamId, timestampMs, payload }: Message): Message[] {
  const reader = new ByteReader(payload);
  const parts: Message[] = [];
  let shiftMs: number | undefined;
  while (reader.remaining > 0) {
    if (parts.length === MAX_AGGREGATED_MESSAGES) {
      throw new MalformedError(`an aggregate of more than ${MAX_AGGREGATED_MESSAGES} messages`);
    }
    const type = reader.uint(1);
    const length = reader.uint(3);
    const partMs = reader.uint(3) + reader.uint(1) * 2 ** 24;
    // The part's own stream id, which the aggregate's overrides.
    reader.uint(3);
    shiftMs ??= timestampMs - partMs;
    parts.push({ type, streamId, timestampMs: wrap(partMs + shiftMs, TIMESTAMP_RANGE), payload: reader.bytes(length) });
    reader.bytes(Math.min(BACK_POINTER_BYTES, reader.remaining));
  }
  return parts;
}
