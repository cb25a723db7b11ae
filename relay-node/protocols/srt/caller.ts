import { randomInt } from 'node:crypto';
import { SrtConnection, type SrtConnectionEvents } from './connection.ts';
import { type Control, isHandshake, parseControl, serializeControl, timestampUsOf } from './control.ts';
import { extensionFlags, HANDSHAKE_TYPE, type Handshake, MAX_STREAM_ID_BYTES, SRT_MAGIC } from './handshake.ts';
import { generateKeys, isKeyBytes, type KeyBytes, type Keys, serializeKeyMaterial } from './key-material.ts';
import { agree, examine, latencyMsOf, liveCapabilities, randomSocketId, type SrtOptions } from './negotiation.ts';
import { destinationSocketId, MTU_BYTES, SRT_SEQUENCE_RANGE, toTimestampUs } from './packet.ts';
import { MAX_RECEIVE_PACKETS } from './receiver.ts';
import { REJECTION, type Rejection, rejection, rejectionCodeOf } from './rejection.ts';

const REPEAT_INTERVAL_MS = 250;
export const HANDSHAKE_TIMEOUT_MS = 5_000;
/** An induction looks like one of version 4, where the extension field is the kind of socket (§4.3.1.1). */
const UDT_DGRAM = 2;

export interface SrtCallerOptions extends SrtOptions {
  /** At most 512 bytes. */
  readonly streamId?: string;
  /** By default what the listener advertises, or else 16. */
  readonly keyBytes?: KeyBytes;
}

export interface SrtCallerEvents extends SrtConnectionEvents {
  onConnected(connection: SrtConnection): void;
  /** There will be no connection, and no `onClosed`: one side refused the other, or (`timeout`) nobody answered. */
  onRejected(rejection: Rejection): void;
}

interface Calling {
  readonly name: 'calling';
  readonly startMs: number;
  request: Handshake;
  keys: Keys | undefined;
  sentAtMs: number;
}

type State = { name: 'idle' } | Calling | { name: 'connected'; connection: SrtConnection } | { name: 'closed' };

/**
 * The calling side of a handshake (draft-sharabayko-srt §4.3.1). Once connected it passes every call on to the
 * connection, so its owner drives one object throughout. It has no socket and no timer of its own.
 */
export class SrtCaller {
  readonly #options: SrtCallerOptions;
  readonly #events: SrtCallerEvents;
  readonly #latencyMs: number;
  readonly #socketId = randomSocketId();
  #state: State = { name: 'idle' };

  constructor(options: SrtCallerOptions, events: SrtCallerEvents) {
    if (Buffer.byteLength(options.streamId ?? '') > MAX_STREAM_ID_BYTES) {
      throw new RangeError(`an SRT streamid must have at most ${MAX_STREAM_ID_BYTES} bytes`);
    }
    this.#options = options;
    this.#events = events;
    this.#latencyMs = latencyMsOf(options);
  }

  /** When to call `handleTimeout`, if at all. Any other call may change it, and so may calls to the connection. */
  get deadlineMs(): number | undefined {
    const state = this.#state;
    if (state.name === 'connected') return state.connection.deadlineMs;
    if (state.name !== 'calling') return undefined;
    return Math.min(state.sentAtMs + REPEAT_INTERVAL_MS, state.startMs + HANDSHAKE_TIMEOUT_MS);
  }

  /** Later calls do nothing. */
  start(nowMs: number): void {
    if (this.#state.name !== 'idle') return;
    const request: Handshake = {
      version: 4,
      encryptionField: 0,
      extensionField: UDT_DGRAM,
      // libsrt refuses the very last number.
      initialSequenceNumber: randomInt(SRT_SEQUENCE_RANGE - 1),
      mtuBytes: MTU_BYTES,
      flowWindowPackets: MAX_RECEIVE_PACKETS,
      type: HANDSHAKE_TYPE.induction,
      socketId: this.#socketId,
      cookie: 0,
      extensions: {},
    };
    this.#state = { name: 'calling', startMs: nowMs, request, keys: undefined, sentAtMs: nowMs };
    this.#sendRequest(this.#state, nowMs);
  }

  /** For datagrams from the listener's address only. Throws `MalformedError` for one that cannot be parsed. */
  receive(datagram: Buffer, nowMs: number): void {
    const state = this.#state;
    if (state.name === 'connected') state.connection.receive(datagram, nowMs);
    // Data that overtakes the listener's response is asked for again later.
    if (state.name !== 'calling' || destinationSocketId(datagram) !== this.#socketId || !isHandshake(datagram)) return;
    const control = parseControl(datagram);
    if (control?.type !== 'handshake') return;
    const { handshake } = control;
    const code = rejectionCodeOf(handshake.type);
    if (code !== undefined) this.#fail(code);
    else if (handshake.type === HANDSHAKE_TYPE.waveAHand) this.#fail(REJECTION.rogue);
    else if (handshake.type !== state.request.type) return;
    else if (handshake.type === HANDSHAKE_TYPE.induction) this.#conclude(state, handshake, nowMs);
    else this.#connect(state, handshake, timestampUsOf(datagram), nowMs);
  }

  handleTimeout(nowMs: number): void {
    const state = this.#state;
    if (state.name === 'connected') state.connection.handleTimeout(nowMs);
    if (state.name !== 'calling') return;
    if (nowMs >= state.startMs + HANDSHAKE_TIMEOUT_MS) this.#fail(REJECTION.timeout);
    else if (nowMs >= state.sentAtMs + REPEAT_INTERVAL_MS) this.#sendRequest(state, nowMs);
  }

  close(): void {
    const state = this.#state;
    this.#state = { name: 'closed' };
    if (state.name === 'connected') state.connection.close();
  }

  #conclude(state: Calling, induction: Handshake, nowMs: number): void {
    if (induction.version < 5 || induction.extensionField !== SRT_MAGIC) {
      this.#fail(induction.version < 5 ? REJECTION.version : REJECTION.rogue);
      return;
    }
    const advertisedBytes = 8 * induction.encryptionField;
    const { passphrase, streamId, keyBytes = isKeyBytes(advertisedBytes) ? advertisedBytes : 16 } = this.#options;
    state.keys = passphrase ? generateKeys(passphrase, keyBytes) : undefined;
    const extensions = {
      capabilities: liveCapabilities(this.#latencyMs, this.#latencyMs),
      keyMaterial: state.keys && serializeKeyMaterial(state.keys),
      streamId,
    };
    state.request = {
      ...state.request,
      version: 5,
      encryptionField: state.keys ? keyBytes / 8 : 0,
      extensionField: extensionFlags(extensions),
      type: HANDSHAKE_TYPE.conclusion,
      cookie: induction.cookie,
      extensions,
    };
    this.#sendRequest(state, nowMs);
  }

  #connect(state: Calling, response: Handshake, timestampUs: number, nowMs: number): void {
    const conclusion = examine(response, timestampUs, nowMs);
    const code = 'code' in conclusion ? conclusion.code : keyObjection(state.request, response);
    if ('code' in conclusion || code !== undefined) {
      // The listener believes that it is connected.
      this.#send(state, { type: 'shutdown' }, response.socketId, nowMs);
      this.#fail(code ?? REJECTION.rogue);
      return;
    }
    const own = { socketId: this.#socketId, startMs: state.startMs, keys: state.keys };
    const connection = new SrtConnection(agree(conclusion, this.#options, own), this.#events, nowMs);
    this.#state = { name: 'connected', connection };
    this.#events.onConnected(connection);
  }

  #sendRequest(state: Calling, nowMs: number): void {
    state.sentAtMs = nowMs;
    this.#send(state, { type: 'handshake', handshake: state.request }, 0, nowMs);
  }

  #send({ startMs }: Calling, control: Control, socketId: number, nowMs: number): void {
    this.#events.onDatagram(serializeControl(control, toTimestampUs(nowMs - startMs), socketId));
  }

  #fail(code: number): void {
    this.#state = { name: 'closed' };
    this.#events.onRejected(rejection(code));
  }
}

/** A listener that has our keys echoes them. One that does not enforce encryption may connect without (§3.2.1.2). */
function keyObjection(request: Handshake, response: Handshake): number | undefined {
  const sent = request.extensions.keyMaterial;
  const echoed = response.extensions.keyMaterial;
  if (!sent || !echoed) return sent || echoed ? REJECTION.unsecure : undefined;
  return sent.equals(echoed) ? undefined : REJECTION.badSecret;
}
