// What an operator can do to sessions, on whichever relays they are.
import type { SessionFilter } from '../../shared/filters.ts';
import type { Result } from '../../shared/link.ts';
import { type Outcome, unwrap } from '../../shared/refusal.ts';
import { splitPath } from '../../shared/stream-path.ts';
import { objectionToName, requireOwnName, requirePublishableName } from '../auth/rules.ts';
import type { LiveConfig } from '../config/live-config.ts';
import type { Env } from '../env.ts';
import { askEveryRelay, requireEveryAnswer, sumOfCounts } from '../objects/relays.ts';
import { type Actor, audit } from './audit.ts';
import { readSettings } from './stream-settings.ts';

/** Returns how many there were. */
export async function kickSessions(env: Env, actor: Actor, filter: SessionFilter): Promise<number> {
  const reason = { code: 'kicked', detail: `It was kicked by ${JSON.stringify(actor.name)}.` };
  const answers = await askEveryRelay(env, 'session.end', { filter, reason });
  const count = sumOfCounts(answers);
  if (count > 0) await audit(env, actor, 'session.kick', describe(count, filter));
  else await requireEveryAnswer(env, answers);
  return count;
}

/** Returns how many moved. The limits of the new stream's app apply, but not its access rules: the operator decides. */
export async function redirectSessions(
  env: Env,
  config: LiveConfig,
  actor: Actor,
  filter: SessionFilter,
  path: string,
): Promise<number> {
  const app = config.requireApp(splitPath(path));
  requireOwnName(app, splitPath(path));
  // Viewers may be moved to a channel.
  if (objectionToName(app, splitPath(path)) && (await hasPublishers(env, filter)))
    requirePublishableName(app, splitPath(path));
  const params = { filter, ...(await readSettings(env, app, path)) };
  const outcomes: Outcome<Result<'session.redirect'>>[] = [];
  const answers = await askEveryRelay(env, 'session.count', filter);
  if (sumOfCounts(answers) === 0) await requireEveryAnswer(env, answers);
  for (const { relayId, result } of answers) {
    if (result?.count) outcomes.push(await env.STREAMS.getByName(path).receive(relayId, params));
  }
  const count = outcomes.reduce((sum, outcome) => sum + (outcome.ok ? outcome.value.count : 0), 0);
  if (count > 0) await audit(env, actor, 'session.redirect', `${describe(count, filter)}, to ${path}`);
  else for (const outcome of outcomes) unwrap(outcome);
  return count;
}

async function hasPublishers(env: Env, filter: SessionFilter): Promise<boolean> {
  if (filter.action === 'play') return false;
  return sumOfCounts(await askEveryRelay(env, 'session.count', { ...filter, action: 'publish' })) > 0;
}

function describe(count: number, filter: SessionFilter): string {
  const terms = Object.entries(filter).flatMap(([field, value]) => (value === undefined ? [] : `${field} ${value}`));
  return `${count} with ${terms.join(' and ')}`;
}
