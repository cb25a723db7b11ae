import { DurableObject } from 'cloudflare:workers';
import type { Caller } from '../../shared/api/access.ts';
import type { Deliveries } from '../../shared/api/configuration.ts';
import type { EndingQuery } from '../../shared/api/live.ts';
import type { ServerEvent } from '../../shared/events.ts';
import type { Page } from '../../shared/paging.ts';
import { cureFor } from '../../shared/reasons.ts';
import { type Outcome, settle } from '../../shared/refusal.ts';
import { currentConfig } from '../config/store.ts';
import type { Env } from '../env.ts';
import { Courier } from '../journal/courier.ts';
import { type EventCount, type EventFilter, EventTable } from '../journal/event-table.ts';
import { Followers } from '../journal/followers.ts';
import { describeError, log } from '../log.ts';
import { Alarm } from './alarm.ts';

/** Old events go in batches, so that the alarm does not ring for each. */
const AGEING_SLACK_MS = 3600 * 1000;

/** A change is announced with `refresh`. This is for one whose Worker failed before it could do that. */
const CONFIG_MAX_AGE_MS = 15_000;
const RETRY_MS = 10_000;

/** The one record of what has happened, and its readers. No join and no media waits for it. */
export class JournalObject extends DurableObject<Env> {
  readonly #table = new EventTable(this.ctx.storage.sql);
  readonly #alarm = new Alarm(this.ctx.storage);
  readonly #followers = new Followers(this.#table);
  readonly #courier = new Courier(this.ctx.storage.kv, this.#table, this.#alarm);

  #configReadAtMs = 0;

  /** Safe to repeat with the same events. */
  async append(events: readonly ServerEvent[]): Promise<void> {
    // First, so that a webhook which has just been added gets these.
    if (Date.now() - this.#configReadAtMs > CONFIG_MAX_AGE_MS) await this.#readConfig();
    for (const event of events) this.#table.add(event);
    this.#followers.wake();
    this.#courier.dispatch();
    const agedAtMs = this.#table.dropAged();
    if (agedAtMs) await this.#alarm.ringBy(agedAtMs + AGEING_SLACK_MS);
  }

  /** Takes up a change of the configuration, and whatever is due. */
  async refresh(): Promise<void> {
    await this.#readConfig();
    await this.append([]);
  }

  override alarm(): Promise<void> {
    return this.refresh();
  }

  /** For a relay that has gone without saying so. */
  endSessionsOf(relay: string): Promise<void> {
    const ending = {
      at: new Date().toISOString(),
      reason: 'relay-lost',
      detail: `The relay ${relay} stopped without ending it.`,
      cure: cureFor('relay-lost'),
    };
    return this.append(
      this.#table.activeOn(relay).map((begun) => ({
        ...begun,
        ...ending,
        id: `${begun.id}-lost`,
        type: begun.type === 'publish' ? 'unpublish' : 'stop',
      })),
    );
  }

  endings(query: EndingQuery): Promise<Outcome<Page<ServerEvent>>> {
    return settle(() => this.#table.endings(query));
  }

  follow(caller: Caller, filter: EventFilter, after: number | undefined): Promise<Outcome<ReadableStream>> {
    return settle(() => this.#followers.add(caller, filter, after));
  }

  hangUpOn(keyId: string): void {
    this.#followers.hangUpOn(keyId);
  }

  async deliveries(name: string): Promise<Deliveries | undefined> {
    this.#courier.adopt(await currentConfig(this.env));
    const progress = this.#courier.progress(name);
    if (!progress) return undefined;
    const { position: _, configVersion: __, ...deliveries } = progress;
    return deliveries;
  }

  counts(): EventCount[] {
    return this.#table.counts();
  }

  /** Events are still stored while D1 is away, which is when there are most refusals to explain. */
  async #readConfig(): Promise<void> {
    try {
      this.#courier.adopt(await currentConfig(this.env));
      this.#configReadAtMs = Date.now();
    } catch (error) {
      log('error', 'the journal could not read the configuration', { cause: describeError(error) });
      await this.#alarm.ringBy(Date.now() + RETRY_MS);
    }
  }
}
