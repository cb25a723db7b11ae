import type { FeedReport } from '../../../shared/feeds.ts';
import type { Stream } from '../stream.ts';
import { messagesOf } from './bus.ts';
import { relayMessage } from './message.ts';

/** Tells a stream's viewers that pulling it has failed. The report's detail stays out, since it names the origin. */
export function tellOfFailedPull(
  stream: Stream | undefined,
  { reason, failures, retryAt }: Pick<FeedReport, 'reason' | 'failures' | 'retryAt'>,
): void {
  if (!stream || !retryAt) return;
  const bus = messagesOf(stream);
  const detail = `The stream's origin could not be pulled, or broke off (${reason}).`;
  bus.broadcast(relayMessage('error', { code: 'origin-failed', detail, reason, failures }));
  bus.broadcast(relayMessage('message', { code: 'origin-retry', detail: 'The origin will be tried again.', retryAt }));
}
