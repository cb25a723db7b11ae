import type { z } from 'zod';
import { accessOperations } from './access.ts';
import { channelOperations } from './channels.ts';
import { configurationOperations } from './configuration.ts';
import { fileOperations } from './files.ts';
import { liveOperations } from './live.ts';
import { recordingOperations } from './recording.ts';
import { relayOperations } from './relays.ts';

/** By the heading that they have in the reference. */
export const OPERATION_GROUPS = {
  'Streams, sessions and events': liveOperations,
  Relays: relayOperations,
  Files: fileOperations,
  Recording: recordingOperations,
  Channels: channelOperations,
  'Tokens and keys': accessOperations,
  Configuration: configurationOperations,
};

export type AllOperations = typeof liveOperations &
  typeof relayOperations &
  typeof recordingOperations &
  typeof channelOperations &
  typeof fileOperations &
  typeof accessOperations &
  typeof configurationOperations;
export type OperationName = keyof AllOperations;

export const OPERATIONS: AllOperations = {
  ...liveOperations,
  ...relayOperations,
  ...recordingOperations,
  ...channelOperations,
  ...fileOperations,
  ...accessOperations,
  ...configurationOperations,
};

/** A value with the ETag that a change to it must name. */
export interface Tagged<T> {
  readonly value: T;
  readonly etag: string;
}

/** What an operation gives back: nothing, a stream of bytes, or JSON that may be tagged. */
export type ResultOf<Op> = Op extends { result: infer Schema }
  ? Op extends { tagged: true }
    ? Tagged<z.output<Schema>>
    : z.output<Schema>
  : Op extends { produces: string }
    ? Response
    : undefined;
