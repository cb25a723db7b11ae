// What a peer is told, on its own "sensor-error", when something that it sent or should have got is not passed on.
import { MAX_DATA_MESSAGE_BYTES, MAX_LABEL_BYTES } from '../../../../shared/messages.ts';
import type { Notice } from '../../../stream/messages/message.ts';

/** Of one session at a time, whichever end opened them. */
export const MAX_CHANNELS = 64;

const DETAILS = {
  'send-forbidden': 'This viewer may not send. It needs a credential with canSend for this stream.',
  'label-reserved': 'Nothing can be sent under this label. Open a channel with a label of your own.',
  'not-on-air': 'This publisher stands by, so its messages go to nobody.',
  'no-listener': 'No publisher has a channel with this label open.',
  'over-rate': "The stream's viewers together send more than its publisher is given. Send again later.",
  'message-too-large': `A message was dropped: it is over ${MAX_DATA_MESSAGE_BYTES} bytes.`,
  'message-unsendable': 'A message was not sent: it is over the max-message-size of your own SDP.',
  'channel-too-slow': 'A reliable channel was closed, since its messages came faster than they were taken.',
  'too-many-channels': `A channel was not opened: the limit is ${MAX_CHANNELS} at a time.`,
  'label-too-long': `A channel was closed: its label or its protocol is over ${MAX_LABEL_BYTES} bytes.`,
  'not-announced': 'A channel was closed, since it was not announced in band. Open it without "negotiated".',
} as const;

export type Fault = keyof typeof DETAILS;

export function noticeOf(code: Fault, label: string | undefined): Notice {
  return { code, detail: DETAILS[code], label };
}
