// The routes for streams that are played from files. What they play is in the configuration.
import { z } from 'zod';
import { nameSchema } from '../stream-path.ts';
import { type Operations, vhostParam } from './operation.ts';

export const fileOperations = {
  replayStream: {
    method: 'POST',
    path: '/streams/{app}/{stream}/replay',
    role: 'operator',
    summary: 'Let a stream of files that plays once be played one more time',
    params: z.object({ app: nameSchema, stream: nameSchema, vhost: vhostParam }),
    statuses: [204],
    problems: { 404: 'It is not set to play files once' },
  },
} as const satisfies Operations;
