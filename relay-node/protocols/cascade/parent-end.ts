import { randomBytes } from 'node:crypto';
import type { Hop } from '../../../shared/cascade.ts';
import { EMPTY } from '../bytes.ts';
import { Cipher } from './cipher.ts';
import { type Greeting, NONCE_BYTES, readGreeting, writeGreeting } from './greeting.ts';
import { AwakeClock, type Ending, goodbyes, MAX_SILENCE_MS } from './liveness.ts';
import { Receiver } from './receiver.ts';
import { Sender } from './sender.ts';
import { readSignal, type Signal, writeSignal } from './signals.ts';

export interface ParentEvents<Path> {
  onDatagrams(datagrams: readonly Buffer[], path: Path): void;
  /** A child has proved itself. Any earlier connection has ended. */
  mayConnect(): boolean;
  onConnected(): void;
  onViewers(count: number): void;
  onKeyframeRequest(): void;
  /** From the child, in order and none left out. May throw `MalformedError`. */
  onMessage(message: Buffer): void;
  /** Of a connection, unless `close` ended it. It is never called from `send`. */
  onEnded(ending: Ending): void;
}

interface Connection<Path> {
  readonly cipher: Cipher;
  readonly sender: Sender;
  /** Made for the first message that comes up. */
  receiver?: Receiver;
  readonly clock: AwakeClock;
  path: Path;
  heardAtAwakeMs: number;
  keyframeRequests: number;
}

/** The parent's end of a hop. It has one connection at a time, and takes a call for another until it is discarded. */
export class ParentEnd<Path> {
  readonly #hop: Hop;
  readonly #events: ParentEvents<Path>;
  /** Good for one connection. */
  #challenge = randomBytes(NONCE_BYTES);
  #connectedNonce = EMPTY;
  #connection: Connection<Path> | undefined;

  constructor(hop: Hop, events: ParentEvents<Path>) {
    this.#hop = hop;
    this.#events = events;
  }

  /** Returns false for a forgery or a repeat. Throws `MalformedError` for what is authentic and cannot be read. */
  receive(datagram: Buffer, path: Path, nowMs: number): boolean {
    const call = readGreeting('call', this.#hop, datagram);
    if (call) {
      this.#answer(call, path, nowMs);
      return true;
    }
    const connection = this.#connection;
    const opened = connection?.cipher.open(datagram);
    if (!connection || !opened) return false;
    connection.heardAtAwakeMs = connection.clock.awakeMs;
    const signal = readSignal(opened.plain);
    if (signal?.is === 'goodbye') {
      this.#connection = undefined;
      this.#events.onEnded({ cause: 'the child said goodbye', isFinal: signal.isFinal });
    } else if (signal?.is === 'report' && opened.isNewest) {
      // A NAT may give the child another port at any time.
      connection.path = path;
      connection.sender.receive(signal, nowMs);
      this.#flush(connection, nowMs);
      this.#events.onViewers(signal.viewers);
      if (signal.keyframeRequests !== connection.keyframeRequests) this.#events.onKeyframeRequest();
      connection.keyframeRequests = signal.keyframeRequests;
    } else if (signal && signal.is !== 'report') {
      this.#takeUpward(connection, signal, nowMs);
    }
    return true;
  }

  /** One message, in parts that must not change. It has from 1 to `MAX_MESSAGE_BYTES`. */
  send(parts: readonly Buffer[], nowMs: number): void {
    if (!this.#connection) return;
    this.#connection.sender.write(parts);
    this.#flush(this.#connection, nowMs);
  }

  advance(nowMs: number): void {
    const connection = this.#connection;
    if (!connection) return;
    connection.clock.tick(nowMs);
    if (connection.clock.awakeMs - connection.heardAtAwakeMs > MAX_SILENCE_MS) this.#fail('the child went silent');
    else if (connection.sender.hasOverflowed) this.#fail('the child cannot keep up');
    else this.#flush(connection, nowMs);
  }

  close(isFinal = true): void {
    const connection = this.#connection;
    this.#connection = undefined;
    if (connection) this.#events.onDatagrams(goodbyes(connection.cipher, isFinal), connection.path);
  }

  #answer(call: Greeting, path: Path, nowMs: number): void {
    const { nonce, challenge } = call;
    if (nonce.equals(this.#connectedNonce)) return;
    if (!challenge.equals(this.#challenge)) {
      this.#events.onDatagrams([writeGreeting('answer', this.#hop, { nonce, challenge: this.#challenge })], path);
      return;
    }
    if (this.#connection) this.#fail('the child called again');
    if (!this.#events.mayConnect()) return;
    this.#challenge = randomBytes(NONCE_BYTES);
    this.#connectedNonce = Buffer.from(nonce);
    this.#connection = {
      cipher: new Cipher('parent', this.#hop, call),
      sender: new Sender(),
      clock: new AwakeClock(nowMs),
      path,
      heardAtAwakeMs: 0,
      keyframeRequests: 0,
    };
    this.#events.onConnected();
  }

  /** Little comes up, so each segment and heartbeat is answered at once. */
  #takeUpward(connection: Connection<Path>, signal: Extract<Signal, { sequence: number }>, nowMs: number): void {
    connection.receiver ??= new Receiver();
    const { receiver, cipher, path } = connection;
    receiver.expect(signal.sequence, nowMs);
    const messages = signal.is === 'segment' ? receiver.add(signal.sequence, signal.bytes) : [];
    const progress = { acknowledged: receiver.acknowledged, gaps: receiver.gaps(), echo: signal.stamp };
    const report = writeSignal({ is: 'report', ...progress, viewers: 0, keyframeRequests: 0 });
    this.#events.onDatagrams([cipher.seal(report)], path);
    for (const message of messages) this.#events.onMessage(message);
  }

  #flush({ sender, cipher, path }: Connection<Path>, nowMs: number): void {
    const datagrams = sender.take(nowMs).map((signal) => cipher.seal(writeSignal(signal)));
    if (datagrams.length > 0) this.#events.onDatagrams(datagrams, path);
  }

  #fail(cause: string): void {
    this.close(false);
    this.#events.onEnded({ cause, isFinal: false });
  }
}
