import { MalformedError } from '../malformed.ts';
import { ALERT, ALERT_LEVEL, type AlertName, describeAlert, HandshakeError } from './alert.ts';
import { clientHandshake } from './client-handshake.ts';
import { type HandshakeMessage, parseFragments, Reassembler, splitMessage } from './fragments.ts';
import { Conversation, type HandshakeOptions, type SrtpKeys, type Steps } from './handshake.ts';
import { MESSAGE } from './messages.ts';
import { CONTENT, type DtlsRecord, parseRecords, RecordLayer, type WireRecord } from './records.ts';
import { serverHandshake } from './server-handshake.ts';

const FIRST_RETRANSMIT_MS = 50;
const LONGEST_RETRANSMIT_MS = 3_200;
/** Encrypted records that overtook the key exchange. When there is no room, the oldest goes. */
const MAX_EARLY_RECORDS = 4;

export interface DtlsListener {
  onDatagram(datagram: Buffer): void;
  onConnected(keys: SrtpKeys): void;
  /** One record of application data, in memory of its own. */
  onData?(data: Buffer): void;
  /** Not called for a `close()` of our own. Without a failure, the peer said close_notify. */
  onClosed(failure: string | undefined): void;
}

interface Handshaking {
  readonly name: 'handshaking';
  readonly conversation: Conversation;
  readonly steps: Steps<SrtpKeys>;
  readonly reassembler: Reassembler;
  readonly early: WireRecord[];
  timeoutMs: number;
}

type State = { name: 'idle' } | Handshaking | { name: 'connected' } | { name: 'closed' };

/** A DTLS 1.2 connection that agrees SRTP keys and carries SCTP (RFC 6347, 5764, 8261). It has no socket and no timer. */
export class DtlsConnection {
  readonly #options: HandshakeOptions;
  readonly #listener: DtlsListener;
  readonly #records = new RecordLayer();
  #state: State = { name: 'idle' };
  #flight: DtlsRecord[] = [];
  #flightSentAtMs = 0;

  constructor(options: HandshakeOptions, listener: DtlsListener) {
    this.#options = options;
    this.#listener = listener;
  }

  /** When to call `handleTimeout`, if at all. Any other call may change it. */
  get deadlineMs(): number | undefined {
    const state = this.#state;
    return state.name === 'handshaking' && this.#flight.length > 0 ? this.#flightSentAtMs + state.timeoutMs : undefined;
  }

  /** Call when there is a path to the peer. Later calls do nothing. */
  start(nowMs: number): void {
    if (this.#state.name !== 'idle') return;
    const conversation = new Conversation();
    const steps = (this.#options.role === 'client' ? clientHandshake : serverHandshake)(conversation, this.#options);
    const reassembler = new Reassembler();
    this.#state = { name: 'handshaking', conversation, steps, reassembler, early: [], timeoutMs: FIRST_RETRANSMIT_MS };
    steps.next();
    this.#sendFlight(this.#state, nowMs);
  }

  /** Throws `MalformedError` for a datagram that cannot be parsed; the connection carries on. */
  receive(datagram: Buffer, nowMs: number): void {
    for (const record of parseRecords(datagram)) this.#receiveRecord(record, nowMs);
  }

  /** One record, of at most `MAX_CONTENT_BYTES`. Unless it is connected, nothing is sent. */
  send(content: Buffer): void {
    if (this.#state.name === 'connected') this.#transmit([{ type: CONTENT.applicationData, epoch: 1, content }]);
  }

  handleTimeout(nowMs: number): void {
    const state = this.#state;
    if (state.name !== 'handshaking' || nowMs < (this.deadlineMs ?? Number.POSITIVE_INFINITY)) return;
    state.timeoutMs = Math.min(2 * state.timeoutMs, LONGEST_RETRANSMIT_MS);
    this.#transmitFlight(nowMs);
  }

  close(): void {
    if (this.#state.name === 'handshaking' || this.#state.name === 'connected') this.#sendAlert('close_notify');
    this.#state = { name: 'closed' };
  }

  #receiveRecord(wire: WireRecord, nowMs: number): void {
    const state = this.#state;
    if (state.name === 'idle' || state.name === 'closed' || wire.epoch > 1) return;
    if (state.name === 'handshaking' && wire.epoch === 1 && !this.#records.hasKeys) {
      if (state.early.push(wire) > MAX_EARLY_RECORDS) state.early.shift();
      return;
    }
    const record = wire.epoch === 0 ? wire : this.#records.open(wire);
    // Anyone can forge a record of epoch 0, so once connected an alert counts only if it came encrypted.
    if (record?.type === CONTENT.alert && (state.name === 'handshaking' || record.epoch === 1)) {
      this.#receiveAlert(record.content);
    }
    // Before the peer's Finished has been checked, the keys vouch for nobody.
    if (record?.type === CONTENT.applicationData && record.epoch === 1 && state.name === 'connected') {
      this.#listener.onData?.(record.content);
    }
    // ChangeCipherSpec is ignored: each record's epoch says the same, and cannot come out of order.
    if (record?.type !== CONTENT.handshake) return;

    const fragments = parseFragments(record.content, record.epoch);
    if (state.name === 'handshaking') {
      for (const fragment of fragments) state.reassembler.add(fragment);
      this.#advance(state, nowMs);
    } else if (fragments.some(({ type }) => type !== MESSAGE.ClientHello)) {
      // The peer repeats its last flight, so it missed ours (RFC 6347 §4.2.4).
      if (nowMs - this.#flightSentAtMs >= FIRST_RETRANSMIT_MS / 2) this.#transmitFlight(nowMs);
    }
  }

  #advance(state: Handshaking, nowMs: number): void {
    for (let message = state.reassembler.take(); message; message = state.reassembler.take()) {
      const step = this.#step(state, message);
      if (!step) return;
      const { keys } = state.conversation;
      if (keys && !this.#records.hasKeys) {
        const { client, server } = keys.trafficKeys();
        if (this.#options.role === 'client') this.#records.setKeys(server, client);
        else this.#records.setKeys(client, server);
      }
      // The side that speaks last keeps its flight, in case that is lost.
      if (step.done) this.#flight = [];
      this.#sendFlight(state, nowMs);
      if (step.done) {
        this.#state = { name: 'connected' };
        this.#listener.onConnected(step.value);
        return;
      }
    }
    if (this.#records.hasKeys) for (const record of state.early.splice(0)) this.#receiveRecord(record, nowMs);
  }

  #step(state: Handshaking, message: HandshakeMessage): IteratorResult<void, SrtpKeys> | undefined {
    try {
      return state.steps.next(message);
    } catch (error) {
      if (!(error instanceof HandshakeError || error instanceof MalformedError)) throw error;
      this.#sendAlert(error instanceof HandshakeError ? error.alert : 'decode_error');
      this.#end(error.message);
      return undefined;
    }
  }

  #sendFlight(state: Handshaking, nowMs: number): void {
    const messages = state.conversation.takeFlight();
    if (messages.length === 0) return;
    this.#flight = messages.flatMap(toRecords);
    state.timeoutMs = FIRST_RETRANSMIT_MS;
    this.#transmitFlight(nowMs);
  }

  #transmitFlight(nowMs: number): void {
    this.#flightSentAtMs = nowMs;
    this.#transmit(this.#flight);
  }

  #receiveAlert(content: Buffer): void {
    const [level, description] = content;
    if (description === undefined) throw new MalformedError('the alert is too short');
    if (description === ALERT.close_notify) {
      this.#sendAlert('close_notify');
      this.#end(undefined);
    } else if (level === ALERT_LEVEL.fatal) {
      this.#end(`the peer sent the fatal alert ${describeAlert(description)}`);
    }
  }

  #sendAlert(name: AlertName): void {
    const content = Buffer.of(name === 'close_notify' ? ALERT_LEVEL.warning : ALERT_LEVEL.fatal, ALERT[name]);
    const changedCipher = this.#state.name === 'connected' || this.#flight.some(({ epoch }) => epoch === 1);
    this.#transmit([{ type: CONTENT.alert, epoch: changedCipher ? 1 : 0, content }]);
  }

  #transmit(records: readonly DtlsRecord[]): void {
    for (const datagram of this.#records.pack(records)) this.#listener.onDatagram(datagram);
  }

  #end(failure: string | undefined): void {
    this.#state = { name: 'closed' };
    this.#listener.onClosed(failure);
  }
}

function toRecords(message: HandshakeMessage): DtlsRecord[] {
  const { epoch } = message;
  const records = splitMessage(message).map((content): DtlsRecord => ({ type: CONTENT.handshake, epoch, content }));
  return epoch === 0 ? records : [{ type: CONTENT.changeCipherSpec, epoch: 0, content: Buffer.of(1) }, ...records];
}
