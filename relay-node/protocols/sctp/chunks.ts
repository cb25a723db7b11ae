// The chunks of RFC 9260 §3, RFC 3758 §3 and RFC 6525 §4 that data channels use. Counters are read as they are on the
// wire, and are wrapped as they are written.
import { MAX_CONTENT_BYTES } from '../dtls/records.ts';

export const TSN_RANGE = 2 ** 32;
export const SSN_RANGE = 2 ** 16;

export const COMMON_HEADER_BYTES = 12;
export const DATA_HEADER_BYTES = 16;
/** Whole words that fit one DTLS record in one datagram. */
export const MAX_PACKET_BYTES = MAX_CONTENT_BYTES & ~3;
export const MAX_FRAGMENT_BYTES = MAX_PACKET_BYTES - COMMON_HEADER_BYTES - DATA_HEADER_BYTES;

export const CHUNK = {
  data: 0,
  init: 1,
  'init-ack': 2,
  sack: 3,
  heartbeat: 4,
  'heartbeat-ack': 5,
  abort: 6,
  shutdown: 7,
  'shutdown-ack': 8,
  error: 9,
  'cookie-echo': 10,
  'cookie-ack': 11,
  reconfig: 130,
  'forward-tsn': 192,
} as const;
export const DATA_FLAG = { last: 1, first: 2, unordered: 4 } as const;
export const PARAMETER = {
  cookie: 7,
  outgoingReset: 13,
  response: 16,
  extensions: 0x8008,
  forwardTsn: 0xc000,
} as const;
export const RESULT = { nothingToDo: 0, performed: 1, denied: 2, badSequence: 5, inProgress: 6 } as const;

export interface Data {
  readonly type: 'data';
  readonly tsn: number;
  readonly streamId: number;
  readonly ssn: number;
  readonly ppid: number;
  readonly isFirst: boolean;
  readonly isLast: boolean;
  readonly isUnordered: boolean;
  readonly payload: Buffer;
}

/** What one end says of itself. */
export interface Terms {
  readonly tag: number;
  readonly windowBytes: number;
  readonly inboundStreams: number;
  readonly firstTsn: number;
  readonly canForward: boolean;
}

export interface Init extends Terms {
  readonly type: 'init' | 'init-ack';
  readonly cookie?: Buffer;
}

export interface Sack {
  readonly type: 'sack';
  readonly cumulativeTsn: number;
  readonly windowBytes: number;
  /** What has come beyond it, as offsets from it. Both ends count. */
  readonly blocks: readonly { readonly start: number; readonly end: number }[];
}

export interface ForwardTsn {
  readonly type: 'forward-tsn';
  readonly cumulativeTsn: number;
  /** The last ordered message that is skipped in each. */
  readonly streams: readonly { readonly streamId: number; readonly ssn: number }[];
}

/** This and the next two are each one parameter of a RE-CONFIG chunk. */
export interface ResetRequest {
  readonly type: 'reset-request';
  readonly sequence: number;
  /** That of the peer's last request. */
  readonly responseSequence: number;
  readonly lastTsn: number;
  /** None stands for all. */
  readonly streamIds: readonly number[];
}

export interface OtherRequest {
  readonly type: 'other-request';
  readonly sequence: number;
}

export interface ResetResponse {
  readonly type: 'reset-response';
  readonly sequence: number;
  readonly result: number;
}

export interface Opaque {
  readonly type: 'heartbeat' | 'heartbeat-ack' | 'abort' | 'shutdown' | 'shutdown-ack' | 'cookie-echo' | 'cookie-ack';
  readonly value: Buffer;
}

export type Chunk = Data | Init | Sack | ForwardTsn | ResetRequest | ResetResponse | Opaque;
