// Messages that travel beside a stream's media, each under a label.
import { z } from 'zod';
import { streamPathSchema } from './stream-path.ts';

export const MAX_LABEL_BYTES = 128;
/** What Chromium and libdatachannel take too. */
export const MAX_DATA_MESSAGE_BYTES = 256 * 1024;

/** Only a relay sends under these. */
export const RELAY_LABELS = {
  klv: 'klv-data',
  state: 'sensor-state',
  error: 'sensor-error',
  message: 'sensor-message',
} as const;

/** It asks for every label. So does none, which is how MediaMTX's player asks a server to open channels. */
export function isWildcard(label: string): boolean {
  return label === '*' || label === '';
}

export function isRelayLabel(label: string): boolean {
  return Object.values<string>(RELAY_LABELS).includes(label);
}

export const labelSchema = z
  .string()
  .refine((label) => new TextEncoder().encode(label).length <= MAX_LABEL_BYTES, `is over ${MAX_LABEL_BYTES} bytes`)
  .refine((label) => !isWildcard(label), 'must name a channel, and so be neither empty nor "*"')
  .refine(
    (label) => !isRelayLabel(label),
    `must be none of the relay's own: ${Object.values(RELAY_LABELS).join(', ')}`,
  );

export const messageShape = {
  label: labelSchema.describe('Of the data channel'),
  text: z.string().max(MAX_DATA_MESSAGE_BYTES).optional(),
  base64: z.base64().max(MAX_DATA_MESSAGE_BYTES).optional().describe('For a binary message, in place of "text"'),
};

export const messageMethods = {
  /** To the viewers at this relay alone. The count is of those that have the label open. */
  'stream.send': {
    params: z.object({ path: streamPathSchema, ...messageShape }),
    result: z.object({ count: z.int() }),
  },
};

const count = z.number().nonnegative();

export const dataReportSchema = z.object({
  channels: count.describe('Open now'),
  messagesReceived: count,
  messagesSent: count.describe('Queued for the peer'),
  messagesRefused: count.describe('Of those received, the ones that were passed to nobody for a fault or a limit'),
  messagesDropped: count.describe('Meant for the peer, and given up before they left'),
  bytesReceived: count,
  bytesSent: count,
});
export type DataReport = z.infer<typeof dataReportSchema>;
