import { wrap } from '../wrapping.ts';
import { type OtherRequest, RESULT, type ResetRequest, type ResetResponse, TSN_RANGE } from './chunks.ts';
import type { PacketWriter } from './packet-writer.ts';
import type { Receiver } from './receiver.ts';
import type { SendQueue } from './send-queue.ts';
import type { Sender } from './sender.ts';

const MAX_STREAMS_PER_REQUEST = 64;
const MAX_TRIES = 60;

export interface ResetParts {
  readonly queue: SendQueue;
  readonly sender: Sender;
  readonly receiver: Receiver;
}

/** Each end's requests to reset its own outgoing streams (RFC 6525 §5), which is how a data channel closes. */
export class Resets {
  readonly #parts: ResetParts;
  readonly #wanted = new Set<number>();
  #nextSequence: number;
  #asking: { request: ResetRequest; dueMs: number; tries: number } | undefined;
  /** The peer's latest request. */
  #answered: { sequence: number; result: number };
  #response: ResetResponse | undefined;

  /** Each end numbers its requests from its first TSN. */
  constructor(parts: ResetParts, ownFirstTsn: number, peerFirstTsn: number) {
    this.#parts = parts;
    this.#nextSequence = ownFirstTsn;
    this.#answered = { sequence: peerFirstTsn - 1, result: RESULT.badSequence };
  }

  get deadlineMs(): number {
    return this.#asking?.dueMs ?? Number.POSITIVE_INFINITY;
  }

  get hasFailed(): boolean {
    return (this.#asking?.tries ?? 0) > MAX_TRIES;
  }

  /** Once the peer has had all that is queued for it. */
  request(streamId: number): void {
    this.#wanted.add(streamId);
  }

  receiveRequest(request: ResetRequest | OtherRequest): void {
    const { sequence } = request;
    const ahead = wrap(sequence - this.#answered.sequence, TSN_RANGE);
    // One that came before its data is not remembered, since the peer asks again.
    if (ahead === 1 || (ahead === 0 && this.#answered.result === RESULT.inProgress))
      this.#answered = { sequence, result: this.#perform(request) };
    this.#response = {
      type: 'reset-response',
      sequence,
      result: ahead > 1 ? RESULT.badSequence : this.#answered.result,
    };
  }

  receiveResponse({ sequence, result }: ResetResponse): void {
    const request = this.#asking?.request;
    const isDone = result === RESULT.performed || result === RESULT.nothingToDo;
    if (!request || !isDone || wrap(request.sequence, TSN_RANGE) !== sequence) return;
    this.#asking = undefined;
    for (const id of request.streamIds) this.#parts.queue.restart(id);
  }

  fill(packet: PacketWriter, nowMs: number): void {
    if (this.#response && packet.add(this.#response)) this.#response = undefined;
    if (!this.#asking && this.#wanted.size > 0) this.#ask();
    const asking = this.#asking;
    if (!asking || nowMs < asking.dueMs || !packet.add(asking.request)) return;
    asking.dueMs = nowMs + this.#parts.sender.timeoutMs;
    asking.tries++;
  }

  #perform(request: ResetRequest | OtherRequest): number {
    if (request.type === 'other-request') return RESULT.denied;
    return this.#parts.receiver.reset(request.lastTsn, request.streamIds) ? RESULT.performed : RESULT.inProgress;
  }

  /** It names a TSN that the peer has already, so that the peer never has to put the reset off. */
  #ask(): void {
    const { queue, sender } = this.#parts;
    const streamIds = [...this.#wanted].slice(0, MAX_STREAMS_PER_REQUEST).filter((id) => sender.isDoneWith(id));
    if (streamIds.length === 0) return;
    for (const id of streamIds) {
      this.#wanted.delete(id);
      queue.pause(id);
    }
    const numbers = { sequence: this.#nextSequence++, responseSequence: this.#answered.sequence };
    const request = { type: 'reset-request', ...numbers, lastTsn: sender.ackPoint, streamIds } as const;
    this.#asking = { request, dueMs: 0, tries: 0 };
  }
}
