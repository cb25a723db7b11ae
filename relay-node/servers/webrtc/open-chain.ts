import { randomInt } from 'node:crypto';
import type { Logger } from 'pino';
import type { EndReason } from '../../../shared/reasons.ts';
import { InterceptorChain } from '../../interceptors/chain.ts';
import type { SessionContext } from '../../interceptors/interceptor.ts';
import type { InterceptorRegistry } from '../../interceptors/registry.ts';
import type { Ticker } from '../../interceptors/ticker.ts';
import { nowMs } from '../../net/clock.ts';
import type { Channel } from './transport.ts';

export interface ChainOwner
  extends Pick<SessionContext, 'id' | 'path' | 'action' | 'usesFec' | 'cname' | 'statistics'> {
  close(reason: EndReason): void;
}

/** The interceptors of a transport that has connected, whichever side dialled. */
export function openChain(
  owner: ChainOwner,
  channel: Channel,
  { registry, ticker, log }: { registry: InterceptorRegistry; ticker: Ticker; log: Logger },
): InterceptorChain {
  const { id, action, usesFec, cname, statistics } = owner;
  return new InterceptorChain({
    session: {
      ...{ id, action, usesFec, cname, statistics, log, nowMs },
      ssrc: randomInt(1, 2 ** 32),
      get path() {
        return owner.path;
      },
    },
    registry,
    ticker,
    transmitRtcp: (packets) => channel.sendRtcp(packets),
    onFailure: (culprit) =>
      owner.close({ code: 'interceptor-failed', detail: `An exception was thrown in ${culprit}.` }),
  });
}
