import { pino } from 'pino';
import { z } from 'zod';
import { remoteSettings } from '../shared/config/remotes.ts';
import { cureFor, type EndReason } from '../shared/reasons.ts';
import { defineCommand } from './command.ts';
import { printable } from './commands/output.ts';
import { EXIT, exitCodeOfStatus } from './exit-codes.ts';
import { type Flags, type FlagValues, toggle } from './flags.ts';
import { stopRequested } from './process.ts';
import { UsageError } from './usage-error.ts';

const STOPPED: EndReason = { code: 'shutdown', detail: 'It was stopped.' };

const flags = {
  token: { value: 'secret', help: 'a bearer token, unless the URL has one', schema: remoteSettings.token },
  audio: { value: 'file', help: 'take the sound from this file', schema: z.string().min(1).optional() },
  loop: toggle('start again at the end, until Ctrl-C'),
  insecure: toggle("do not check the server's TLS certificate"),
} as const satisfies Flags;

export const publishCommand = defineCommand({
  usage: 'publish <file> <url>',
  help: 'send an IVF, Ogg, MP4, WebM or MPEG-TS file to a WHIP server, in real time',
  examples: [
    'clip.mp4 http://127.0.0.1:8787/whip/live/demo --token "$TOKEN" --loop',
    'output.ivf https://example.org/whip/live/show --audio output.ogg',
  ],
  flags,
  run: publish,
});

async function publish({ token, audio, loop, insecure }: FlagValues<typeof flags>, file = '', url = ''): Promise<void> {
  if (!/^https?:$/.test(URL.parse(url)?.protocol ?? '')) {
    throw new UsageError('The file comes first, and then a WHIP URL, such as http://127.0.0.1:8787/whip/live/demo.');
  }
  const stopped = stopRequested();
  // Only now, since no other command needs them.
  const [{ WhipSender }, { Projector }, { ANY_FILE }, { ChildTranscoder }] = await Promise.all([
    import('../relay-node/files/whip-sender.ts'),
    import('../relay-node/files/projector.ts'),
    import('../relay-node/files/library.ts'),
    import('../relay-node/transcode/child-transcoder.ts'),
  ]);
  const log = pino({ enabled: false });
  const transcoder = new ChildTranscoder({ maxVideo: 2, log });
  await transcoder.checked;
  const problems: string[] = [];
  let isSending = false;
  const warn = (): void => {
    for (const problem of problems.splice(0)) console.error(`millrace: ${printable(problem)}`);
  };
  let isFlawed = false;
  const sender = new WhipSender({
    programme: { items: [audio ? { video: file, audio } : file], loop },
    reels: new Projector(ANY_FILE, log),
    remote: { url, shownUrl: '', token, insecure },
    ...{ transcoder, log },
    onSending(tracks) {
      isSending = true;
      console.log(`Sending ${tracks.join(' and ')}${loop ? ' in a loop' : ''}. Ctrl-C stops it.`);
      warn();
    },
    onProblem(detail) {
      isFlawed = true;
      problems.push(detail);
      if (isSending) warn();
    },
  });
  void stopped.then(() => sender.close(STOPPED));
  const reason = await sender.ended;
  transcoder.close();
  if (reason === STOPPED) return;
  if (reason.code !== 'stream-ended') throw explain(reason, !token && !url.includes('token='));
  if (isFlawed) throw new UsageError('The file could not be sent in full, or as it should be.');
  console.log('The file has been sent.');
}

function explain({ code, detail }: EndReason, lacksToken: boolean): Error {
  if (code === 'internal') return new Error(detail);
  if (['file-unplayable', 'no-usable-track', 'cannot-transcode'].includes(code)) return new UsageError(detail);
  if (code === 'peer-closed') return new UsageError('The server ended the session.', EXIT.unavailable);
  const status = Number(/answered (\d{3})\b/.exec(detail)?.[1]);
  if (status)
    return new UsageError(
      `${detail}${status === 401 && lacksToken ? '\nGive a token with --token.' : ''}`,
      exitCodeOfStatus(status),
    );
  const cure =
    code === 'remote-unreachable' ? 'Check the host and the port in the URL, and that the server runs.' : cureFor(code);
  return new UsageError(`${detail} ${cure ?? ''}`.trimEnd(), EXIT.unavailable);
}
