import type { liveOperations } from '../../../shared/api/live.ts';
import { matchesSession, matchesStream } from '../../../shared/filters.ts';
import { formatMetrics, METRICS_MEDIA_TYPE, relayFamilies } from '../../../shared/metrics.ts';
import { mergePages } from '../../../shared/paging.ts';
import { Refusal, unwrap } from '../../../shared/refusal.ts';
import type { SessionReport } from '../../../shared/reports.ts';
import { joinPath } from '../../../shared/stream-path.ts';
import { listFeeds } from '../../control/inputs.ts';
import { sendToViewers } from '../../control/messages.ts';
import { kickSessions, redirectSessions } from '../../control/sessions.ts';
import type { Env } from '../../env.ts';
import { journalOf } from '../../objects/journal.ts';
import { askEveryRelay, askRelay, requireEveryAnswer } from '../../objects/relays.ts';
import { snapshotResponse, subjectOf } from '../../snapshots/response.ts';
import type { Handlers } from './call.ts';

export const liveHandlers: Handlers<typeof liveOperations> = {
  async listStreams({ env, params }) {
    const pages = (await askEveryRelay(env, 'stream.list', params)).flatMap(({ result }) => result ?? []);
    const { items, next } = mergePages(pages, ({ path }) => path, params);
    // A relay of an earlier release ignores the filter.
    return { items: items.filter((stream) => matchesStream(params, stream)), next };
  },
  async getStream({ env, params }) {
    const path = joinPath(params);
    const object = env.STREAMS.getByName(path);
    const [relayId, copies] = await Promise.all([object.locate(), object.copies()]);
    const stream = relayId && (await askRelay(env, relayId, 'stream.get', { path })).stream;
    if (stream) return { ...stream, copies };
    throw noStream(path);
  },
  getSnapshot: ({ env, config, params: { width, ...address } }) =>
    snapshotResponse(env, { ...subjectOf(config.findApp(address), address), width }),
  async kickStream({ env, actor, params }) {
    const path = joinPath(params);
    const count = await kickSessions(env, actor, { path });
    if (count > 0) return { count };
    throw noStream(path);
  },
  redirectViewers: async ({ env, config, actor, params, body }) => ({
    count: await redirectSessions(env, config, actor, { path: joinPath(params), action: 'play' }, body.path),
  }),
  async sendMessage({ env, params, body }) {
    const path = joinPath(params);
    const sent = await sendToViewers(env, { path, ...body });
    if (sent) return sent;
    throw noStream(path);
  },

  async listSessions({ env, params }) {
    const pages = (await askEveryRelay(env, 'session.list', params)).flatMap(({ result }) => result ?? []);
    const { items, next } = mergePages(pages, ({ id }) => id, params);
    return { items: items.filter((session) => matchesSession(params, session)), next };
  },
  getSession: ({ env, params }) => findSession(env, params.id),
  async kickSession({ env, actor, params: { id } }) {
    await findSession(env, id);
    return { count: await kickSessions(env, actor, { id }) };
  },
  async redirectSession({ env, config, actor, params: { id }, body }) {
    await findSession(env, id);
    return { count: await redirectSessions(env, config, actor, { id }, body.path) };
  },

  listInputs: ({ env, config, params }) => listFeeds(env, config, { ...params, direction: 'in' }),
  listForwards: ({ env, config, params }) => listFeeds(env, config, { ...params, direction: 'out' }),

  listEndings: async ({ env, params }) => unwrap(await journalOf(env).endings(params)),
  async followEvents({ c, env, actor, params }) {
    const lastSeen = c.req.header('Last-Event-ID') ?? '';
    const after = /^\d{1,15}$/.test(lastSeen) ? Number(lastSeen) : params.after;
    const filter = { types: params.types?.split(','), path: params.path };
    const stream = unwrap<ReadableStream>(await journalOf(env).follow(actor, filter, after));
    // Compression, and nginx by default, would hold events back.
    const headers = { 'Content-Type': 'text/event-stream', 'Content-Encoding': 'identity', 'X-Accel-Buffering': 'no' };
    return c.body(stream, 200, headers);
  },

  async getMetrics({ c, env, config }) {
    const [answers, counts] = await Promise.all([askEveryRelay(env, 'relay.report', {}), journalOf(env).counts()]);
    const text = formatMetrics([
      { name: 'config_version', help: 'The version of the configuration.', samples: [[{}, config.version]] },
      {
        name: 'events_total',
        help: 'Events, refusals among them, since the edge was first started.',
        samples: counts.map(({ type, reason, count }) => [{ type, reason }, count]),
      },
      {
        name: 'relay_up',
        help: 'Whether the relay answered.',
        samples: answers.map(({ relayId, result }) => [{ relay: relayId }, result ? 1 : 0]),
      },
      ...relayFamilies(answers.flatMap(({ relayId, result }) => (result ? [[relayId, result] as const] : []))),
    ]);
    return c.body(text, 200, { 'Content-Type': METRICS_MEDIA_TYPE });
  },
};

function noStream(path: string): Refusal {
  return new Refusal('not-found', `Nobody is publishing ${path}. GET /api/v1/streams lists what is live.`);
}

/** If it is not on any relay, the refusal says what became of it. */
async function findSession(env: Env, id: string): Promise<SessionReport> {
  const answers = await askEveryRelay(env, 'session.list', { id, limit: 1 });
  const found = answers.flatMap(({ result }) => result?.items ?? []).find((session) => session.id === id);
  if (found) return found;
  const [ending] = unwrap(await journalOf(env).endings({ session: id, limit: 1 })).items;
  if (ending) {
    const { type, at, reason, detail, cure } = ending;
    const fate = `The session ${type === 'refuse' ? 'was refused' : 'ended'} at ${at} (${reason}).`;
    throw new Refusal('not-found', [fate, detail, cure].filter(Boolean).join(' '));
  }
  await requireEveryAnswer(env, answers);
  throw new Refusal('not-found', 'There is no session with that id.');
}
