import { DurableObject } from 'cloudflare:workers';
import type { Env } from '../env.ts';
import { describeError, log } from '../log.ts';
import { sweep } from '../recording/retention.ts';
import { Alarm } from './alarm.ts';

/** However many segments are stored, there is no more than one sweep in this time for their sake. */
const SWEEP_DELAY_MS = 15_000;
const RETRY_MS = 60_000;

/** The alarm for deleting recordings. What is to be deleted, D1 says. */
export class RetentionObject extends DurableObject<Env> {
  readonly #alarm = new Alarm(this.ctx.storage);

  sweepNow(): Promise<void> {
    return this.#alarm.ringBy(Date.now());
  }

  sweepSoon(): Promise<void> {
    return this.#alarm.ringBy(Date.now() + SWEEP_DELAY_MS);
  }

  override async alarm(): Promise<void> {
    const dueAtMs = await sweep(this.env).catch((error: unknown) => {
      log('error', 'old recordings could not be deleted', { cause: describeError(error) });
      return Date.now() + RETRY_MS;
    });
    if (Number.isFinite(dueAtMs)) await this.#alarm.ringBy(dueAtMs);
  }
}
