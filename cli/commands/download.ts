import { createWriteStream, existsSync, rmSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { z } from 'zod';
import { recordingIdSchema } from '../../shared/recording/reports.ts';
import { EXIT } from '../exit-codes.ts';
import { type Flags, moment, toggle } from '../flags.ts';
import { STOP_SIGNALS } from '../process.ts';
import { UsageError } from '../usage-error.ts';
import { megabytes } from './output.ts';
import { ProgressBar } from './progress.ts';
import { argument, defineRemoteCommand } from './remote.ts';
import { addressOf } from './streams.ts';

export const spanFlags = {
  from: {
    value: 'time',
    help: 'such as 2030-01-31T18:00 in your own zone, or 10m for ten minutes ago',
    schema: moment.optional(),
  },
  to: { value: 'time', help: 'likewise', schema: moment.optional() },
} as const satisfies Flags;

export const downloadCommand = defineRemoteCommand({
  usage: 'download <id-or-path>',
  help: 'save a recording, or a time of a stream, as one MP4',
  examples: ['0123456789abcdef', 'live/cam --from 10m --output goal.mp4'],
  flags: {
    ...spanFlags,
    output: {
      value: 'file',
      help: 'by default a name with the stream and the time; - for standard output',
      schema: z.string().min(1).optional(),
    },
    force: toggle('replace the file if it is there'),
  },
  async run({ client, flags: { from, to, output, force }, out }, what = '') {
    const response = what.includes('/')
      ? await client.downloadStream({ ...addressOf(what), from, to })
      : await client.downloadRecording({ id: argument('id-or-path', recordingIdSchema, what), from, to });
    const bytes = Number(response.headers.get('Content-Length'));
    const offered = /filename="(\w[\w.-]*)"/.exec(response.headers.get('Content-Disposition') ?? '')?.[1];
    const file = output ?? offered ?? 'recording.mp4';
    if (file === '-') return receive(response, bytes, process.stdout);
    if (existsSync(file) && !force)
      throw new UsageError(`${file} is there already. Choose another with --output, or add --force.`, EXIT.conflict);
    // Under another name until it is whole.
    const draft = `${file}.${process.pid}.part`;
    const giveUp = (signal: NodeJS.Signals): void => {
      rmSync(draft, { force: true });
      process.kill(process.pid, signal);
    };
    for (const signal of STOP_SIGNALS) process.once(signal, giveUp);
    try {
      await receive(response, bytes, createWriteStream(draft, { flags: 'wx' }));
      await rename(draft, file).catch((error: unknown) => Promise.reject(explain(error)));
    } finally {
      await rm(draft, { force: true }).catch(() => {});
    }
    out.result({ file, bytes }, [`Saved ${file}, ${megabytes(bytes)}.`]);
  },
});

async function receive({ body }: Response, bytes: number, destination: NodeJS.WritableStream): Promise<void> {
  const bar = new ProgressBar(bytes);
  async function* counted(): AsyncGenerator<Uint8Array> {
    for await (const chunk of body ?? []) {
      bar.add(chunk.length);
      yield chunk;
    }
  }
  try {
    await pipeline(counted, destination);
  } catch (error) {
    throw explain(error);
  } finally {
    bar.close();
  }
}

function explain(error: unknown): UsageError {
  if ((error as NodeJS.ErrnoException).syscall)
    return new UsageError(`Cannot write the file: ${(error as Error).message}.`);
  return new UsageError(
    "The download broke off, and nothing was saved. Try again; the server's log may say why.",
    EXIT.unavailable,
  );
}
