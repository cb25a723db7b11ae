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
    .add('nack-generator', nackGenerator)
    .add('keyframe-requester', keyframeRequester)
    .add('sender-reports', senderReports)
    .add('nack-responder', nackResponder)
    .add('keyframe-responder', keyframeResponder)
    .add('statistics', statistics);
}
