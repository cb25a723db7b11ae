import type { FeedInfo } from '../../shared/api/live.ts';
import type { Page } from '../../shared/paging.ts';
import { type Columns, megabytes, type Output, time } from './output.ts';
import { collect, defineRemoteCommand, listFlags } from './remote.ts';
import { addressOf, pathFilter } from './streams.ts';

const inputs = defineRemoteCommand({
  usage: 'inputs',
  help: 'list the origins that are being pulled, the ports for MPEG-TS and the files being played, and why any fails',
  examples: ['', "--path 'live/cam-*' --json"],
  flags: { ...pathFilter, ...listFlags },
  async run({ client, flags: { path, limit }, out }) {
    const page = await collect((request) => client.listInputs({ ...request, path }), limit);
    show(out, page, 'inputs that are running', { kind: (feed) => feed.kind });
  },
});

const forwards = defineRemoteCommand({
  usage: 'forwards',
  help: 'list where live streams are being pushed to, and why any fails',
  examples: ['', '--path live/cam'],
  flags: { ...pathFilter, ...listFlags },
  async run({ client, flags: { path, limit }, out }) {
    const page = await collect((request) => client.listForwards({ ...request, path }), limit);
    show(out, page, 'forwards of live streams', { name: (feed) => feed.name });
  },
});

const replay = defineRemoteCommand({
  usage: 'replay <path>',
  help: 'let a stream of files that plays once be played one more time',
  examples: ['live/premiere'],
  flags: {},
  async run({ client, out }, path) {
    await client.replayStream(addressOf(path));
    out.result({ path }, [`${path} may be played once more.`]);
  },
});

export const feedCommands = [inputs, forwards, replay];

function show(out: Output, page: Page<FeedInfo>, plural: string, own: Columns<FeedInfo>): void {
  const columns: Columns<FeedInfo> = {
    path: (feed) => feed.path,
    ...own,
    state: (feed) => feed.state,
    since: (feed) => time(feed.since),
    failures: (feed) => feed.failures,
    carried: ({ bytes }) => (bytes === undefined ? undefined : megabytes(bytes)),
    relay: (feed) => feed.relay,
    url: ({ url, item, round = 1 }) => (item ? `file:${item}${round > 1 ? ` (round ${round})` : ''}` : url),
  };
  out.list(page, plural, columns, ({ path, name, detail, cure }) =>
    detail ? [`${path}${name ? ` to ${name}` : ''}: ${detail} ${cure ?? ''}`.trimEnd()] : [],
  );
}
