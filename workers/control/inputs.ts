// Which relay runs each origin that is always on, and each port for MPEG-TS.
import type { FeedInfo } from '../../shared/api/live.ts';
import { keyOfFeed } from '../../shared/feeds.ts';
import type { Params } from '../../shared/link.ts';
import { mergePages, type Page, takePage } from '../../shared/paging.ts';
import { cureFor } from '../../shared/reasons.ts';
import { matchesPattern } from '../../shared/stream-path.ts';
import { type Input, standingInputsOf } from '../config/inputs.ts';
import type { LiveConfig } from '../config/live-config.ts';
import type { Env } from '../env.ts';
import { readShowings, type ShowingRow } from '../files/showings.ts';
import { askEveryRelay, fleetOf } from '../objects/relays.ts';

type FeedPage = Page<FeedInfo>;

export async function inputsOfRelay(env: Env, config: LiveConfig, relayId: string): Promise<Params<'feed.configure'>> {
  const [homes, shown] = await Promise.all([homesOf(env, config), readShowings(env, config)]);
  const own = [...standingInputsOf(config)].filter(([path]) => homes.get(path) === relayId && !shown.has(path));
  return {
    origins: own.flatMap(([path, { kind }]) => (kind === 'origin' ? path : [])),
    udp: own.flatMap(([path, input]) =>
      input.kind === 'udp' ? { path, port: input.port, group: input.group, interface: input.interface } : [],
    ),
  };
}

/** What the relays report, the inputs that should be running and have no relay that answers for them, and those that are spent. */
export async function listFeeds(env: Env, config: LiveConfig, request: Params<'feed.list'>): Promise<FeedPage> {
  const answers = await askEveryRelay(env, 'feed.list', request);
  const pages: FeedPage[] = answers.flatMap(({ result }) => result ?? []);
  if (request.direction === 'out') return mergePages(pages, keyOfFeed, request);
  const [homes, shown] = await Promise.all([homesOf(env, config), readShowings(env, config)]);
  const stranded = [...standingInputsOf(config)].flatMap(([path, input]): FeedInfo | [] => {
    const relay = homes.get(path);
    const isRun = answers.some(({ relayId, result }) => result && relayId === relay);
    if (isRun || shown.has(path) || !matchesPattern(request.path ?? '*', path)) return [];
    const detail = relay
      ? `The relay ${relay} is not connected, or is too old to run it.`
      : 'No relay that can run it is connected.';
    const cure = 'Start or upgrade the relay, or correct the "relay" of the input.';
    return { kind: kindOf(input), path, relay, state: 'unplaced', failures: 0, detail, cure };
  });
  const isOwn = ({ kind }: FeedInfo): boolean => kind !== 'fallback';
  const reported = new Set(pages.flatMap(({ items }) => items.filter(isOwn).map(({ path }) => path)));
  const spent = [...shown.values()].filter(
    ({ path }) => !reported.has(path) && matchesPattern(request.path ?? '*', path),
  );
  const page = mergePages(
    [...pages, takePage([...stranded, ...spent.map(describeShowing)], keyOfFeed, request)],
    keyOfFeed,
    request,
  );
  // A relay goes on asking for a spent stream that has viewers. Only one that is playing it has an item.
  const items = page.items.map((feed) => {
    const row = isOwn(feed) && !feed.item ? shown.get(feed.path) : undefined;
    return row ? describeShowing(row) : feed;
  });
  return { ...page, items };
}

function kindOf(input: Input): string {
  return input.kind === 'origin' && input.remotes[0]?.files ? 'file' : input.kind;
}

function describeShowing({ path, relay, state, at }: ShowingRow): FeedInfo {
  const feed = { kind: 'file', path, relay, since: at.toISOString(), failures: 0 };
  if (state === 'finished') return { ...feed, state };
  const detail = 'It was begun, and was stopped or lost its relay before its end.';
  return { ...feed, state: 'interrupted', detail, cure: cureFor('already-played') };
}

async function homesOf(env: Env, config: LiveConfig): Promise<ReadonlyMap<string, string>> {
  return standingInputsOf(config).size > 0 ? fleetOf(env).homes() : new Map();
}
