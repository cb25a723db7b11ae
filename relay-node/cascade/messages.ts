// What a parent tells its child. A message is a byte for its kind, and then media, labelled data or JSON.
// Only labelled data also goes the other way.
import { z } from 'zod';
import { ByteReader, uint, vector } from '../protocols/bytes.ts';
import { MalformedError } from '../protocols/malformed.ts';
import type { TrackPacket } from '../protocols/rtp/track-packet.ts';
import type { StreamMessage } from '../stream/messages/message.ts';
import { descriptionSchema } from './description.ts';
import {
  type Burst,
  type CarriedFrame,
  type Placed,
  readBurst,
  readFrame,
  writeBurst,
  writeFrame,
} from './media-messages.ts';

const KIND = { note: 0, burst: 1, frame: 2, labelled: 16 } as const;
/** Far above the description of sixteen tracks. */
const MAX_NOTE_BYTES = 256 * 1024;

const NOTES = {
  description: descriptionSchema.extend({ is: z.literal('description') }),
  /** The past is over. */
  live: z.object({ is: z.literal('live') }),
  /** For tracks of packets, by their places: the timestamp of what is captured at `atMs` on the parent's clock. */
  clock: z.object({
    is: z.literal('clock'),
    atMs: z.number(),
    timestamps: z.array(z.uint32().nullable()),
    ignoresKeyframeRequests: z.boolean(),
  }),
  /** Video was lost before it reached the root. */
  damage: z.object({ is: z.literal('damage') }),
  /** Of the whole stream. */
  audience: z.object({ is: z.literal('audience'), viewers: z.int().min(0) }),
  /** The parent takes labelled data from its child, which one of an earlier release does not. */
  listening: z.object({ is: z.literal('listening') }),
  /** The root has sent its viewers away. */
  dismissal: z.object({ is: z.literal('dismissal'), code: z.string().max(64), detail: z.string().max(2000) }),
};

export type Note = z.infer<(typeof NOTES)[keyof typeof NOTES]>;
export type Message =
  | Note
  | ({ readonly is: 'burst' } & Burst)
  | ({ readonly is: 'frame' } & CarriedFrame)
  | { readonly is: 'labelled'; readonly message: StreamMessage };

export function noteMessage(note: Note): Buffer[] {
  return [uint(1, KIND.note), Buffer.from(JSON.stringify(note))];
}

export function burstMessage(placed: Placed, packets: readonly TrackPacket[]): Buffer[] {
  return [uint(1, KIND.burst), ...writeBurst(placed, packets)];
}

export function frameMessage(carried: CarriedFrame): Buffer[] {
  return [uint(1, KIND.frame), ...writeFrame(carried)];
}

export function labelledMessage({ label, data, isText }: StreamMessage): Buffer[] {
  return [Buffer.of(KIND.labelled, Number(isText)), vector(1, Buffer.from(label)), data];
}

/** Nothing for a kind that a later release has added. Throws `MalformedError`. */
export function readMessage(bytes: Buffer): Message | undefined {
  const reader = new ByteReader(bytes);
  const kind = reader.uint(1);
  if (kind === KIND.burst) return { is: 'burst', ...readBurst(reader) };
  if (kind === KIND.frame) return { is: 'frame', ...readFrame(reader) };
  if (kind === KIND.labelled) return { is: 'labelled', message: readLabelled(reader) };
  return kind === KIND.note ? readNote(reader.rest()) : undefined;
}

function readLabelled(reader: ByteReader): StreamMessage {
  return { isText: (reader.uint(1) & 1) === 1, label: reader.vector(1).toString(), data: reader.rest() };
}

function readNote(bytes: Buffer): Note | undefined {
  if (bytes.length > MAX_NOTE_BYTES) throw new MalformedError('a note is too large');
  try {
    const json = JSON.parse(bytes.toString());
    return Object.hasOwn(NOTES, json.is) ? NOTES[json.is as keyof typeof NOTES].parse(json) : undefined;
  } catch {
    throw new MalformedError('a note cannot be read');
  }
}
