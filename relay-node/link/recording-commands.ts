// The edge's requests that concern recordings.
import { Refusal } from '../../shared/refusal.ts';
import type { Commands, CommandTargets } from './commands.ts';

export function recordingCommands({ recorders }: CommandTargets): Commands<`record${string}`> {
  const { shelf } = recorders;
  return {
    'recorder.get': async ({ path }) => ({ recorder: await recorders.report(path) }),
    'recording.progress': () => ({ open: shelf?.progress() ?? [] }),
    'recording.describe': ({ id }) => ({ segments: shelf?.describe(id) ?? [] }),
    'recording.check': ({ segments }) => ({
      held: segments.map(({ id, number }) => shelf?.holds(id, number) ?? false),
    }),
    async 'recording.read'(params) {
      if (!shelf) throw new Refusal('not-found', 'This relay has no recording directory.');
      return { base64: (await shelf.read(params)).toString('base64') };
    },
    async 'recording.remove'({ files }) {
      await shelf?.removeCopies(files);
      return {};
    },
  };
}
