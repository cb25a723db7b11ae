// Two SRT ends over an emulated link, on simulated time.
import { SrtCaller } from '../../relay-node/protocols/srt/caller.ts';
import { SrtConnection } from '../../relay-node/protocols/srt/connection.ts';
import { SrtListener } from '../../relay-node/protocols/srt/listener.ts';
import { seededRandom } from './lossy-link.ts';

export const PEER = { address: '127.0.0.1', port: 5_000 };

/** A payload that says which it is, in a length that is not always whole words. */
export function numbered(index) {
  const payload = Buffer.alloc(40 + (index % 23), index);
  payload.writeUInt32BE(index);
  return payload;
}

export const upTo = (count) => Array.from({ length: count }, (_, index) => index);

/** Records what happens at one end. `received` has each payload's number, or -1 for one that is damaged. */
export function recordingEnd(onDatagram, now = () => 0) {
  const end = { received: [], deliveredAtMs: [], gaps: [], overflowed: 0, closed: [], rejections: [] };
  end.events = {
    onDatagram,
    onPayload(payload, droppedBefore) {
      const index = payload.length < 4 ? -1 : payload.readUInt32BE();
      end.received.push(index >= 0 && payload.equals(numbered(index)) ? index : -1);
      end.deliveredAtMs.push(now());
      if (droppedBefore > 0) end.gaps.push(droppedBefore);
    },
    onSendOverflow: (packets) => (end.overflowed += packets),
    onClosed: (reason) => end.closed.push(reason),
    onConnected: (connection) => (end.connection = connection),
    onRejected: (rejection) => end.rejections.push(rejection),
  };
  return end;
}

/**
 * Ends `a` and `b`, each woken only at its own deadline. `alter` may change a datagram, or lose it by returning
 * nothing. The clock of `a` runs `clockRate` times as fast as that of `b`.
 */
function emulate({ loss = 0, delayMs = 10, jitterMs = 0, seed = 1, clockRate = 1, alter = (datagram) => datagram }) {
  const random = seededRandom(seed);
  const inFlight = [];
  const link = { nowMs: 0, loss, alter, sent: [], run, stream };

  function endFor(name, other, rate) {
    const transmit = (original) => {
      link.sent.push({ from: name, datagram: original });
      const datagram = random() < link.loss ? undefined : link.alter(original, name);
      if (!datagram) return;
      const atMs = link.nowMs + delayMs + jitterMs * random();
      inFlight.splice(inFlight.findLastIndex((each) => each.atMs <= atMs) + 1, 0, { atMs, to: other, datagram });
    };
    const end = recordingEnd(transmit, () => link.nowMs);
    return Object.assign(end, { rate, now: () => link.nowMs * rate });
  }

  function run(durationMs) {
    const untilMs = link.nowMs + durationMs;
    const dueMs = (end) => (end.timed?.deadlineMs ?? Number.POSITIVE_INFINITY) / end.rate + 1e-6;
    for (;;) {
      const nextMs = Math.min(inFlight[0]?.atMs ?? Number.POSITIVE_INFINITY, dueMs(link.a), dueMs(link.b));
      link.nowMs = Math.max(link.nowMs, Math.min(nextMs, untilMs));
      if (nextMs > untilMs) return;
      while (inFlight[0]?.atMs <= link.nowMs) {
        const { to, datagram } = inFlight.shift();
        link[to].receive(datagram, link[to].now());
      }
      for (const end of [link.a, link.b]) {
        if (dueMs(end) > link.nowMs) continue;
        end.timed.handleTimeout(end.now());
        if (end.timed.deadlineMs <= end.now()) throw new Error('a deadline outlasted its handling');
      }
    }
  }

  /** Each of `senders` sends the payloads numbered from `from`. */
  function stream(senders, count, { intervalMs = 2, from = 0 } = {}) {
    for (let index = from; index < from + count; index++) {
      for (const end of senders) end.connection.send(numbered(index), end.now());
      run(intervalMs);
    }
  }

  return Object.assign(link, { a: endFor('a', 'b', clockRate), b: endFor('b', 'a', 1) });
}

/** `a` calls `b`, which leaves its requests in `requests`. */
export function call(callerOptions = {}, linkOptions = {}) {
  const link = Object.assign(emulate(linkOptions), { requests: [], refusals: [] });
  const { a, b } = link;
  link.listener = new SrtListener({
    onDatagram: b.events.onDatagram,
    onRequest: (request) => link.requests.push(request),
    onRefused: (_, detail) => link.refusals.push(detail),
  });
  link.accept = (options = {}) => {
    const outcome = link.requests[0].accept(options, b.events, b.now());
    if (outcome instanceof SrtConnection) b.connection = b.timed = outcome;
    return outcome;
  };
  b.receive = (datagram, nowMs) => link.listener.receive(datagram, PEER, nowMs);
  a.timed = new SrtCaller(callerOptions, a.events);
  a.receive = (datagram, nowMs) => a.timed.receive(datagram, nowMs);
  a.timed.start(0);
  return link;
}

/** Two ends that have shaken hands, `a` as the caller. */
export function connected(options = {}, linkOptions = {}, listenerOptions = options) {
  const link = call(options, linkOptions);
  while (link.requests.length === 0 && link.a.rejections.length === 0) link.run(10);
  link.accept(listenerOptions);
  while (!link.a.connection && link.a.rejections.length === 0) link.run(10);
  return link;
}

/** Two ends, with socket ids 1 and 2, on terms that a handshake would leave to chance or take hours to reach. */
export function agreed(terms = {}, linkOptions = {}) {
  const link = emulate(linkOptions);
  const { delayMs = 10 } = linkOptions;
  for (const [index, end] of [link.a, link.b].entries()) {
    const agreement = {
      socketId: 1 + index,
      peerSocketId: 2 - index,
      initialSequenceNumber: 0,
      mtuBytes: 1_500,
      peerFlowWindowPackets: 8_192,
      receiveLatencyMs: 120,
      sendLatencyMs: 120,
      startMs: 0,
      peerStartMs: (terms.startMs ?? 0) + delayMs,
      ...terms,
    };
    end.connection = end.timed = new SrtConnection(agreement, end.events, 0);
    end.receive = (datagram, nowMs) => end.connection.receive(datagram, nowMs);
  }
  return link;
}
