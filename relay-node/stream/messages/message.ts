import { RELAY_LABELS } from '../../../shared/messages.ts';

/** Every listener shares it, and may keep it. */
export interface StreamMessage {
  readonly label: string;
  readonly data: Buffer;
  readonly isText: boolean;
}

/** Returns whether it wanted the message. Must not throw. */
export type MessageListener = (message: StreamMessage) => boolean;

/** Something that has happened, or gone wrong. The code is for programs. Viewers see all of it. */
export interface Notice {
  readonly code: string;
  readonly detail: string;
  readonly [more: string]: unknown;
}

/** What the relay itself says: JSON with its time, since a channel may be unordered. */
export function relayMessage(topic: 'state' | 'error' | 'message', body: object): StreamMessage {
  const data = Buffer.from(JSON.stringify({ ...body, at: new Date().toISOString() }));
  return { label: RELAY_LABELS[topic], data, isText: true };
}
