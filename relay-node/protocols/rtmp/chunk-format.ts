// What the reader and the writer of chunks agree on (RTMP §5.3.1).

/** Each type of header leaves out more of what the one before it on the chunk stream said. */
export const FORMAT = { full: 0, sameStream: 1, sameLength: 2, sameDelta: 3 } as const;
/** By format, without the basic header and the extended timestamp. */
export const MESSAGE_HEADER_BYTES = [11, 7, 3, 0] as const;
/** In the place of a timestamp or a delta, this says that four bytes after the header hold it. */
export const EXTENDED_TIMESTAMP = 0xffffff;
export const EXTENDED_TIMESTAMP_BYTES = 4;
