// `serve --demo` is an ordinary WHIP publisher inside the server's process, so the configuration stays as it is.
import type { Logger } from 'pino';
import { WhipSender } from '../../relay-node/files/whip-sender.ts';
import type { Client } from '../../shared/api/client.ts';
import { type App, appSchema, methodsOf } from '../../shared/config/app.ts';
import { forwardsOf } from '../../shared/config/streams.ts';
import { type Action, actionSchema } from '../../shared/grant.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { matchesWildcards } from '../../shared/recording/settings.ts';
import { DEFAULT_APP, splitPath } from '../../shared/stream-path.ts';
import { DEMO_CLIP } from './clip.ts';

/** Not the name that the banner invites the user to publish. */
const PATH = `${DEFAULT_APP}/sample`;
/** The first is used at once. The second is revoked when the server stops. */
const TOKEN_SECONDS = { publish: 60, play: 24 * 3600 } as const;
const STOPPED: EndReason = { code: 'shutdown', detail: 'The server is stopping.' };

export interface Demo {
  /** For the banner: where to watch it, or why it is not playing. */
  readonly notice: string;
  close(): Promise<void>;
}

/** Resolves once it is playing, or has failed to. */
export async function startDemo(edge: { client: Client; url: string; innerUrl: string }, log: Logger): Promise<Demo> {
  const { client } = edge;
  const written = (await client.getConfig()).value.apps?.[DEFAULT_APP];
  const obstacle = written ? obstacleIn(appSchema.parse(written)) : 'is not in the configuration';
  if (obstacle) {
    const notice = `The demo is not playing, since the app "${DEFAULT_APP}" ${obstacle}. Try it with a new --data-dir.`;
    return { notice, close: async () => {} };
  }
  const issue = (action: Action): ReturnType<Client['createToken']> =>
    client.createToken({ body: { action, path: PATH, expiresIn: TOKEN_SECONDS[action], name: 'for --demo' } });
  const [publish, play] = await Promise.all([issue('publish'), issue('play')]);
  const sending = Promise.withResolvers<undefined>();
  const sender = new WhipSender({
    programme: { items: ['the demo'], loop: false },
    reels: DEMO_CLIP,
    remote: { url: `${edge.innerUrl}/whip/${PATH}`, shownUrl: '', token: publish.token },
    log,
    onSending: () => sending.resolve(undefined),
    onProblem: (detail) => log.warn({ detail }, 'the demo has a problem'),
  });
  const failure = await Promise.race([sending.promise, sender.ended]);
  void sender.ended.then((reason) => reason === STOPPED || log.warn({ detail: reason.detail }, 'the demo has ended'));
  return {
    notice: failure
      ? `The demo is not playing. ${failure.detail}`
      : `A demo is playing. Watch it at\n  ${edge.url}/watch/${PATH}?token=${play.token}`,
    async close() {
      sender.close(STOPPED);
      await sender.ended;
      await Promise.allSettled([publish, play].map(({ id }) => client.revokeToken({ id })));
    },
  };
}

/** Words that follow the name of the app. A demo must not reach the user's audience, or fill a disk. */
function obstacleIn(app: App): string | undefined {
  const address = splitPath(PATH);
  const takesTokens = (action: Action): boolean =>
    methodsOf(app[action]).some((method) => ['token', 'open'].includes(method));
  if (!actionSchema.options.every(takesTokens)) return 'takes no tokens';
  if (forwardsOf(app, address).length > 0) return 'would forward it to another server';
  return app.record.some(({ streams }) => matchesWildcards(streams, address.stream)) ? 'would record it' : undefined;
}
