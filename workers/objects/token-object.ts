import { DurableObject } from 'cloudflare:workers';
import type { Action } from '../../shared/grant.ts';
import { CONTESTED_SILENCE_MS, type Params } from '../../shared/link.ts';
import { type Outcome, Refusal, settle } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { dispatch } from './dispatch.ts';
import { askEveryRelay, type Opened, sumOfCounts } from './relays.ts';
import { Turns } from './turns.ts';

/** Joins that wait for their turn at one token. Later ones are told to try again. */
const MAX_WAITING = 256;

/**
 * One for each token that limits its uses. It stores nothing: its joins take turns, and each asks the relays how many
 * sessions there are, so no lost message can leave a use counted for ever.
 */
export class TokenObject extends DurableObject<Env> {
  readonly #turns = new Turns();

  open(tokenId: string, maxUses: number, action: Action, params: Params<'webrtc.publish'>): Promise<Outcome<Opened>> {
    return settle(() => {
      if (this.#turns.waiting >= MAX_WAITING) {
        throw new Refusal('no-capacity', 'Too many clients are joining with this token at once. Try again.');
      }
      return this.#turns.takeForClient(async () => {
        await this.#requireRoom(tokenId, maxUses);
        return dispatch(this.env, action, params);
      });
    });
  }

  async #requireRoom(tokenId: string, maxUses: number): Promise<void> {
    const uses = sumOfCounts(await askEveryRelay(this.env, 'session.count', { tokenId }));
    if (uses < maxUses) return;
    const reason = { code: 'replaced', detail: 'It had gone silent, and its token was wanted for a new session.' };
    const silent = { filter: { tokenId }, silentForMs: CONTESTED_SILENCE_MS, reason };
    if (uses - sumOfCounts(await askEveryRelay(this.env, 'session.end', silent)) < maxUses) return;
    throw new Refusal('too-many', `The token has its limit of ${maxUses} sessions. End one of them.`, 'token-in-use');
  }
}
