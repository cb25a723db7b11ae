// Two SCTP associations with their channels, on an emulated link and simulated time.
import { Association } from '../../relay-node/protocols/sctp/association.ts';
import { Channels } from '../../relay-node/protocols/sctp/channels.ts';
import { MAX_DATA_MESSAGE_BYTES } from '../../shared/messages.ts';
import { seededRandom } from './lossy-link.ts';

const PORTS = { local: 5_000, remote: 5_000 };
/** An end that is always due and never sends would otherwise hang the test. */
const MAX_STEPS = 2_000_000;

/**
 * The client begins. `net` may be changed at any time; `bytesPerMs` is a bottleneck with a queue of `queueMs`.
 * Both ends' TSNs wrap soon after the start.
 */
export function sctpLink({ seed = 1, startMs = 1_000, ...settings } = {}) {
  const random = seededRandom(seed);
  const net = { delayMs: 20, jitterMs: 0, loss: 0, duplicates: 0, bytesPerMs: Infinity, queueMs: 50, ...settings };
  let flying = [];
  let nowMs = startMs;

  function makeEnd(role, firstTsn) {
    const association = new Association({ ports: PORTS, maxMessageBytes: MAX_DATA_MESSAGE_BYTES, firstTsn });
    const channels = new Channels(association, role);
    const end = {
      ...{ role, association, channels, events: [], packets: [], lost: 0, freeAtMs: 0, isReading: true },
      open: (label, more) => channels.open({ label, protocol: '', isOrdered: true, ...more }),
      send: (channel, data) => channels.send(channel, { data: Buffer.from(data), isText: !data.buffer }, nowMs),
      all: (is) => end.events.filter((event) => event.is === is),
      /** Text as strings, and the rest as buffers. */
      got: (label) =>
        end
          .all('message')
          .filter(({ channel }) => channel.label === label)
          .map(({ payload: { data, isText } }) => (isText ? `${data}` : data)),
    };
    return end;
  }
  const [client, server] = [makeEnd('client', 2 ** 32 - 20), makeEnd('server', 2 ** 32 - 3)];

  function carry(packet, from, to) {
    from.packets.push(packet);
    const leavesAtMs = Math.max(nowMs, from.freeAtMs) + packet.length / net.bytesPerMs;
    if (leavesAtMs - nowMs > net.queueMs || random() < net.loss || net.drops?.(packet, from)) return void from.lost++;
    from.freeAtMs = leavesAtMs;
    for (let copies = random() < net.duplicates ? 2 : 1; copies > 0; copies--)
      flying.push({ atMs: leavesAtMs + net.delayMs + random() * net.jitterMs, to, packet: Buffer.from(packet) });
    flying.sort((a, b) => a.atMs - b.atMs);
  }

  function serve(end) {
    const { association, channels } = end;
    while (end.isReading && association.hasArrivals) end.events.push(...channels.read());
    for (let packet = association.take(nowMs); packet; packet = association.take(nowMs))
      carry(packet, end, end === client ? server : client);
  }

  const link = {
    ...{ net, client, server, random },
    nowMs: () => nowMs,
    /** For this long, or until `isDone`. */
    run(forMs, isDone = () => false) {
      const endMs = nowMs + forMs;
      for (let step = 0; step < MAX_STEPS; step++) {
        for (const end of [client, server]) serve(end);
        if (isDone()) return link;
        const dueMs = Math.min(flying[0]?.atMs ?? endMs, client.association.deadlineMs, server.association.deadlineMs);
        nowMs = Math.max(nowMs, Math.min(dueMs, endMs));
        if (nowMs === endMs) return link;
        if (flying[0]?.atMs > nowMs || flying.length === 0) continue;
        const [{ to, packet }, ...later] = flying;
        flying = later;
        to.association.receive(packet, nowMs);
      }
      throw new Error('time does not advance');
    },
    connect() {
      client.association.connect();
      return link.run(60_000, () => client.association.streamCount > 0 && server.association.streamCount > 0);
    },
    /** The client opens it. Returns it as each end has it. */
    pair(label, settings) {
      const near = client.open(label, settings);
      const find = () => server.all('opened').findLast(({ channel }) => channel.label === label)?.channel;
      const before = find();
      link.run(60_000, () => find() !== before);
      return [near, find()];
    },
  };
  return link;
}
