// What waits for one peer, on an emulated link.
import { describe, expect, test } from 'vitest';
import { MAX_LABEL_BYTES } from '../../../../shared/messages.ts';
import { sctpLink } from '../../../../test/harness/sctp-link.ts';
import { nowMs } from '../../../net/clock.ts';
import { MAX_CHANNELS } from './faults.ts';
import { KlvSender, MAX_PICTURE_WAIT_MS } from './klv-sender.ts';
import { MAX_QUEUED_BYTES, MAX_TELEMETRY_BYTES, Outbox } from './outbox.ts';
import { emptyReport, Tally } from './tally.ts';

const SIZE = 50_000;

/** `channels` are those that the peer opens, each a label and its settings. */
function outboxFor(channels, maxMessageBytes = Infinity) {
  const link = sctpLink({ startMs: Math.floor(nowMs()) }).connect();
  const [faults, tally] = [[], new Tally(emptyReport())];
  const onFault = (...fault) => faults.push(fault.join(' ').trim());
  const outbox = new Outbox({ channels: link.server.channels, maxMessageBytes, tally, onQueued() {}, onFault });
  for (const channel of channels) outbox.accept(link.pair(...channel)[1]);
  return {
    ...{ link, outbox, faults, counts: tally.own },
    say: (label, text) => outbox.deliver({ label, data: Buffer.from(text), isText: true }),
    /** Numbered messages, faster than any can leave. */
    flood(label, count) {
      for (let number = 0; number < count; number++)
        outbox.deliver({ label, data: Buffer.alloc(SIZE, number), isText: false });
    },
    got: (label) => link.run(60_000).client.got(label),
  };
}

const numbersOf = (messages) => messages.map(([number]) => number);
const lastOf = (total, count) => Array.from({ length: count }, (_, place) => total - count + place);

describe('when too much waits', () => {
  test('a reliable channel is closed before it has a gap, and the others go on', () => {
    const { link, flood, say, got, faults, counts } = outboxFor([['bulk'], ['chat']]);
    flood('bulk', 3);
    link.run(50);
    say('chat', 'before');
    flood('bulk', 100);
    say('chat', 'after');
    expect([numbersOf(got('bulk')), got('chat')]).toEqual([[0], ['before', 'after']]);
    expect(link.client.all('closed')).toMatchObject([{ channel: { label: 'bulk' } }]);
    expect([faults, counts.channels]).toEqual([['channel-too-slow bulk'], 1]);
  });

  test('a partly reliable channel keeps the newest', () => {
    const { flood, got, faults, counts } = outboxFor([['a', { maxRetransmits: 0 }]]);
    flood('a', 100);
    const kept = Math.floor(MAX_QUEUED_BYTES / SIZE);
    expect([numbersOf(got('a')), faults, counts.messagesDropped]).toEqual([lastOf(100, kept), [], 100 - kept]);
  });

  test("the relay's own channels keep little, and the newest, though they are reliable", () => {
    const { flood, got } = outboxFor([['klv-data']]);
    flood('klv-data', 20);
    expect(numbersOf(got('klv-data'))).toEqual(lastOf(20, Math.floor(MAX_TELEMETRY_BYTES / SIZE)));
  });
});

test('a message larger than the peer takes is left out, and the peer is told', () => {
  const { say, got, faults } = outboxFor([['a']], 4);
  for (const text of ['four', 'five!', 'six']) say('a', text);
  expect([got('a'), faults]).toEqual([['four', 'six'], ['message-unsendable a']]);
});

test('a channel too many, or with too long a label, is closed', () => {
  const labels = ['ä'.repeat(MAX_LABEL_BYTES / 2 + 1), ...Array(MAX_CHANNELS + 1).keys()].map(String);
  const { link, faults, counts } = outboxFor(labels.map((label) => [label]));
  const closed = link.run(5_000).client.all('closed');
  expect(closed.map(({ channel }) => channel.label)).toEqual([labels[0], labels.at(-1)]);
  expect([faults, counts.channels]).toEqual([['label-too-long', `too-many-channels ${MAX_CHANNELS}`], MAX_CHANNELS]);
});

test('for a wildcard each label is opened once, with its settings, and stays closed if the peer closes it', () => {
  const { link, outbox, say, got } = outboxFor([['*', { isOrdered: false, maxRetransmits: 3 }], ['own']]);
  expect([say('own', '1'), say('new', '2'), say('new', '3')]).toEqual([true, true, true]);
  expect([got('own'), got('new'), got('*')]).toEqual([['1'], ['2', '3'], []]);
  expect(link.client.all('opened')).toMatchObject([{ channel: { label: 'new', isOrdered: false, maxRetransmits: 3 } }]);
  outbox.forget(outbox.channelsFor('new')[0]);
  expect([outbox.wants('new'), say('new', '4'), outbox.wants('other')]).toEqual([false, false, true]);
});

describe('KLV', () => {
  const item = (presentMs, members = `"n":${presentMs}`) => ({ presentMs, trackId: 2, raw: Buffer.of(9), members });

  function senderFor(timestamps) {
    const { outbox, got } = outboxFor([['klv-data'], ['klv-data', { protocol: 'raw' }]]);
    const forms = () => {
      const all = got('klv-data').map((data) => (data.buffer ? data.toString('hex') : JSON.parse(data)));
      return Object.groupBy(all, (message) => (message.length ? 'raw' : 'json'));
    };
    return { sender: new KlvSender(outbox, (presentMs) => timestamps[presentMs]), forms };
  }

  test("a packet waits for its picture's timestamp, and goes out in each form", () => {
    const timestamps = {};
    const { sender, forms } = senderFor(timestamps);
    sender.add(item(40), 0);
    sender.advance(0);
    expect([forms(), sender.deadlineMs < 50]).toEqual([{}, true]);
    timestamps[40] = 0xfedcba98;
    sender.advance(100);
    expect(forms()).toEqual({ raw: ['0102fedcba9809'], json: [{ rtpTimestamp: 0xfedcba98, n: 40 }] });
    expect(sender.deadlineMs).toBe(Infinity);
  });

  test('without a picture it goes untied in the end, and a damaged one goes only raw', () => {
    const { sender, forms } = senderFor({ 80: 7 });
    sender.add(item(40), 0);
    sender.add({ ...item(80), members: undefined }, 0);
    sender.advance(MAX_PICTURE_WAIT_MS);
    expect(forms()).toEqual({ raw: ['00020000000009', '01020000000709'], json: [{ rtpTimestamp: null, n: 40 }] });
  });
});
