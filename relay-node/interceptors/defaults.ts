import type { Policy } from '../../shared/policy.ts';
import { audienceLoss } from './audience-loss.ts';
import { fecReceiver } from './fec-receiver.ts';
import { fecSender } from './fec-sender.ts';
import type { SessionContext } from './interceptor.ts';
import { keyframeRequester } from './keyframe-requester.ts';
import { keyframeResponder } from './keyframe-responder.ts';
import { nackGenerator } from './nack-generator.ts';
import { nackResponder } from './nack-responder.ts';
import { receiverReports } from './receiver-reports.ts';
import { InterceptorRegistry } from './registry.ts';
import { rtxReceiver } from './rtx-receiver.ts';
import { senderReports } from './sender-reports.ts';
import { statistics } from './statistics.ts';
import { transportCcFeedback } from './transport-cc-feedback.ts';

/** A new registry with the built-in interceptors. */
export function defaultInterceptors(): InterceptorRegistry {
  // Congestion feedback comes first, since it must see probes and repeats, which the RTX receiver removes.
  return new InterceptorRegistry()
    .add('transport-cc-feedback', transportCcFeedback)
    .add('rtx-receiver', rtxReceiver)
    .add('receiver-reports', receiverReports)
    .add('audience-loss', audienceLoss())
    .add('fec-receiver', fecReceiver)
    .add('nack-generator', nackGenerator)
    .add('keyframe-requester', keyframeRequester)
    .add('sender-reports', senderReports)
    .add('nack-responder', nackResponder)
    .add('keyframe-responder', keyframeResponder)
    .add('statistics', statistics)
    .add('fec-sender', fecSender);
}

/** Whether to agree to FEC. A chain that an operator has put together may have nothing to unwrap RED with. */
export function allowsFec(action: SessionContext['action'], policy: Policy, registry: InterceptorRegistry): boolean {
  return action === 'publish' ? policy.fecFromPublishers && registry.has('fec-receiver') : policy.fecToViewers;
}
