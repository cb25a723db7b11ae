import { randomBytes } from 'node:crypto';
import type { Hop } from '../../../shared/cascade.ts';
import { wrap } from '../wrapping.ts';
import { Cipher } from './cipher.ts';
import { NONCE_BYTES, readGreeting, writeGreeting } from './greeting.ts';
import { AwakeClock, type Ending, goodbyes, KEEPALIVE_MS, MAX_SILENCE_MS } from './liveness.ts';
import { Receiver } from './receiver.ts';
import { Sender } from './sender.ts';
import { readSignal, type Signal, STAMP_RANGE, writeSignal } from './signals.ts';

const CALL_INTERVAL_MS = 100;
/** While something is missing, and at the least. The parent decides when a repair is due again. */
const REPORT_INTERVAL_MS = { lacking: 10, least: 2 } as const;
export const MAX_REPAIR_MS = 2_500;
const MAX_COUNT = 2 ** 32 - 1;
/** Of the child's own messages. With more than this on their way, another is refused. */
export const MAX_UPWARD_BYTES = 2 * 1024 * 1024;

export interface ChildEvents<Path> {
  onDatagrams(datagrams: readonly Buffer[], path: Path): void;
  /** In the order in which they were sent, and none left out. */
  onMessage(message: Buffer): void;
  /** At most once, and not after `close`. */
  onEnded(ending: Ending): void;
}

type State<Path> =
  | { readonly is: 'calling' | 'ended' }
  /** It seals nothing until it is connected, since an answer that is played again makes the same keys again. */
  | { readonly is: 'answered' | 'connected'; readonly path: Path; readonly challenge: Buffer; readonly cipher: Cipher };

/** The child's end of a hop, for one connection. It calls on every path until one answers, for as long as it is let. */
export class ChildEnd<Path> {
  /** At the child and below it. The parent learns of a change with the next report. */
  viewers = 0;
  readonly #hop: Hop;
  readonly #paths: readonly Path[];
  readonly #events: ChildEvents<Path>;
  readonly #nonce = randomBytes(NONCE_BYTES);
  readonly #receiver = new Receiver();
  readonly #clock: AwakeClock;
  #state: State<Path> = { is: 'calling' };
  /** Made for the first message that goes up. */
  #sender: Sender | undefined;
  #heardAtAwakeMs = 0;
  #sentAtMs = Number.NEGATIVE_INFINITY;
  /** The parent's clock, as the latest stamp showed it, less ours. */
  #stampLeadMs = 0;
  #keyframeRequests = 0;
  #hasNews = true;

  constructor(hop: Hop, paths: readonly Path[], events: ChildEvents<Path>, nowMs: number) {
    this.#hop = hop;
    this.#paths = paths;
    this.#events = events;
    this.#clock = new AwakeClock(nowMs);
  }

  /** Returns false for a forgery or a repeat. Throws `MalformedError` for what is authentic and cannot be read. */
  receive(datagram: Buffer, path: Path, nowMs: number): boolean {
    const state = this.#state;
    const opened = 'cipher' in state ? state.cipher.open(datagram) : undefined;
    if (!opened || !('cipher' in state)) return this.#takeAnswer(datagram, path, nowMs);
    if (state.is === 'answered') this.#state = { ...state, is: 'connected' };
    this.#heardAtAwakeMs = this.#clock.awakeMs;
    const signal = readSignal(opened.plain);
    if (signal) this.#take(signal, nowMs);
    return true;
  }

  /** It leaves with the next `advance`. */
  requestKeyframe(): void {
    this.#keyframeRequests = (this.#keyframeRequests + 1) % MAX_COUNT;
    this.#hasNews = true;
  }

  /** One message for the parent, as `ParentEnd.send` takes it. Returns false if it cannot be sent. */
  send(parts: readonly Buffer[], nowMs: number): boolean {
    if (this.#state.is !== 'connected' || (this.#sender?.heldBytes ?? 0) > MAX_UPWARD_BYTES) return false;
    this.#sender ??= new Sender();
    this.#sender.write(parts);
    this.#flush(nowMs);
    return true;
  }

  advance(nowMs: number): void {
    this.#clock.tick(nowMs);
    const { awakeMs } = this.#clock;
    if (this.#state.is !== 'connected') {
      if (nowMs - this.#sentAtMs >= CALL_INTERVAL_MS) this.#call(nowMs);
    } else if (awakeMs - this.#heardAtAwakeMs > MAX_SILENCE_MS) this.#fail('the parent went silent');
    else if (awakeMs - (this.#receiver.missedAtMs ?? awakeMs) > MAX_REPAIR_MS) this.#fail('a loss was not repaired');
    else this.#reportIfDue(nowMs);
    this.#flush(nowMs);
  }

  close(isFinal = true): void {
    const state = this.#state;
    this.#state = { is: 'ended' };
    // The parent may have connected already, and after this nothing more is sealed.
    if ('cipher' in state) this.#events.onDatagrams(goodbyes(state.cipher, isFinal), state.path);
  }

  #call(nowMs: number): void {
    const state = this.#state;
    if (state.is === 'ended') return;
    const challenge = state.is === 'answered' ? state.challenge : Buffer.alloc(NONCE_BYTES);
    const call = writeGreeting('call', this.#hop, { nonce: this.#nonce, challenge });
    this.#sentAtMs = nowMs;
    for (const path of state.is === 'answered' ? [state.path] : this.#paths) this.#events.onDatagrams([call], path);
  }

  #takeAnswer(datagram: Buffer, path: Path, nowMs: number): boolean {
    const state = this.#state;
    const answer = readGreeting('answer', this.#hop, datagram);
    if (!answer?.nonce.equals(this.#nonce)) return false;
    if (state.is === 'calling' || (state.is === 'answered' && !answer.challenge.equals(state.challenge))) {
      const cipher = new Cipher('child', this.#hop, answer);
      this.#state = { is: 'answered', path, challenge: Buffer.from(answer.challenge), cipher };
      this.#call(nowMs);
    }
    return true;
  }

  #take(signal: Signal, nowMs: number): void {
    if (signal.is === 'report') {
      this.#sender?.receive(signal, nowMs);
      return;
    }
    if (signal.is === 'goodbye') {
      this.#state = { is: 'ended' };
      this.#events.onEnded({ cause: 'the parent said goodbye', isFinal: signal.isFinal });
      return;
    }
    this.#stampLeadMs = signal.stamp - nowMs;
    if (this.#receiver.expect(signal.sequence, this.#clock.awakeMs)) this.#hasNews = true;
    const messages = signal.is === 'segment' ? this.#receiver.add(signal.sequence, signal.bytes) : [];
    if (this.#hasNews) this.#reportIfDue(nowMs);
    for (const message of messages) if (this.#state.is === 'connected') this.#events.onMessage(message);
  }

  #reportIfDue(nowMs: number): void {
    const state = this.#state;
    const { least, lacking } = REPORT_INTERVAL_MS;
    const intervalMs = this.#hasNews ? least : this.#receiver.missedAtMs === undefined ? KEEPALIVE_MS : lacking;
    if (state.is !== 'connected' || nowMs - this.#sentAtMs < intervalMs) return;
    this.#sentAtMs = nowMs;
    this.#hasNews = false;
    const report = writeSignal({
      is: 'report',
      acknowledged: this.#receiver.acknowledged,
      gaps: this.#receiver.gaps(),
      echo: wrap(Math.floor(nowMs + this.#stampLeadMs), STAMP_RANGE),
      viewers: Math.min(this.viewers, MAX_COUNT),
      keyframeRequests: this.#keyframeRequests,
    });
    this.#events.onDatagrams([state.cipher.seal(report)], state.path);
  }

  #flush(nowMs: number): void {
    const state = this.#state;
    if (state.is !== 'connected' || !this.#sender) return;
    const datagrams = this.#sender.take(nowMs).map((signal) => state.cipher.seal(writeSignal(signal)));
    this.#events.onDatagrams(datagrams, state.path);
  }

  #fail(cause: string): void {
    this.close(false);
    this.#events.onEnded({ cause, isFinal: false });
  }
}
