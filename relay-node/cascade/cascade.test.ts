// Copies and hops between whole relays, with packets whose payloads are texts.
import { describe, test, vi } from 'vitest';
import { MAX_FAN_OUT } from '../../shared/cascade.ts';
import { recordingSettingsSchema } from '../../shared/recording/settings.ts';
import { loopbackSocket } from '../../test/harness/lossy-link.ts';
import { relayTree } from '../../test/harness/relay-tree.ts';
import { newHop, PATH } from '../../test/harness/stand-in-edge.ts';
import { EXTENSION } from '../protocols/rtp/extensions.ts';

// They mostly wait.
vi.setConfig({ maxConcurrency: 20 });

const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 20 });
const PATIENT = { policy: { waitForPublisher: true } };
const statesOf = ({ notices }) => notices.map(({ state }) => state);
const isUnbroken = ({ rtp }) => rtp.every(({ sequenceNumber }, at) => sequenceNumber === rtp[0].sequenceNumber + at);

/** Sends keyframes until every viewer has one. */
function reach(publisher, text, ...viewers) {
  return until(() => {
    publisher.say(`e${text}`);
    return viewers.every((viewer) => viewer.texts().includes(`e${text}`));
  });
}

/** Has the root learn that this publisher sends keyframes at its own times. The last is "eLast". */
async function ignoreRequests(root, publisher) {
  const viewer = await root.watch();
  await reach(publisher, 'First', viewer);
  const sinceMs = performance.now();
  await until(() => {
    viewer.sendRtcp({ type: 'pli', ssrc: 1, mediaSsrc: viewer.rtp[0].ssrc });
    return performance.now() - sinceMs > 1_500;
  });
  for (const text of ['eLast', 'a1', 'a2']) publisher.say(text);
  await until(() => viewer.texts().includes('a2'));
}

describe.concurrent('packets', () => {
  test('cross two hops with their gaps, their late repairs and their extensions', async (context) => {
    const [edge, root, middle, leaf] = await relayTree(context, ['root', 'middle', 'leaf']);
    const publisher = await root.publish({ lines: [`a=extmap:3 ${EXTENSION.playoutDelay}`] });
    await edge.attach(middle, root, { addresses: ['not an address', '127.0.0.9', '127.0.0.1'] });
    await edge.attach(leaf, middle);
    const viewer = await leaf.watch({ lines: [`a=extmap:7 ${EXTENSION.playoutDelay}`] });
    await reach(publisher, 'Start', viewer);
    const data = Buffer.of(1, 2, 3);
    publisher.say('a1', { index: 2_001, timestamp: 9_000 });
    publisher.say('a3', { index: 2_003, timestamp: 9_000, extensions: [{ id: 3, data }] });
    await until(() => viewer.texts().includes('a3'));
    publisher.say('a2', { index: 2_002, timestamp: 9_000 });
    await until(() => viewer.texts().includes('a2'));
    const [first, third, second] = viewer.rtp.slice(-3);
    context.expect([second, third].map(({ sequenceNumber }) => sequenceNumber - first.sequenceNumber)).toEqual([1, 2]);
    context.expect(third.extensions).toEqual([{ id: 7, data }]);
  });

  test('a keyframe request climbs two hops, and the root counts the viewers of all', async (context) => {
    const [edge, root, middle, leaf] = await relayTree(context, ['root', 'middle', 'leaf']);
    const publisher = await root.publish();
    publisher.say('eOld');
    await edge.attach(middle, root);
    await edge.attach(leaf, middle);
    context.expect(publisher.requests()).toBe(0);
    const viewer = await leaf.watch();
    await until(() => {
      viewer.sendRtcp({ type: 'pli', ssrc: 1, mediaSsrc: viewer.sections[0].encodings[0].ssrc });
      return publisher.requests() > 0;
    });
    await reach(publisher, 'New', viewer, await leaf.watch(), await middle.watch());
    await context.expect.poll(() => root.ask('stream.get')).toMatchObject({ stream: { viewers: 3 }, viewers: 1 });
    viewer.close();
    await context.expect.poll(() => root.ask('stream.get')).toMatchObject({ stream: { viewers: 2 } });
  });

  test('the first viewer of a copy starts at a keyframe from before the copy', async (context) => {
    const [edge, root, middle, leaf] = await relayTree(context, ['root', 'middle', 'leaf']);
    const publisher = await root.publish();
    await ignoreRequests(root, publisher);
    await edge.attach(middle, root);
    await edge.attach(leaf, middle);
    const viewer = await leaf.watch();
    publisher.say('a3');
    await context.expect.poll(viewer.texts).toEqual(['eLast', 'a1', 'a2', 'a3']);
    context.expect(isUnbroken(viewer)).toBe(true);
  });

  test('viewers keep their numbering through a change of publisher, and the hops stay', async (context) => {
    const [edge, root, middle, leaf] = await relayTree(context, ['root', 'middle', 'leaf']);
    const first = await root.publish();
    await edge.attach(middle, root);
    await edge.attach(leaf, middle);
    const viewer = await leaf.watch();
    await reach(first, 'One', viewer);
    first.close();
    await until(async () => !(await root.ask('stream.contest')).publishing);
    await context.expect.poll(() => leaf.watch().catch(({ message }) => message)).toBe('422 not-publishing');
    await reach(await root.publish(), 'Two', viewer);
    context.expect(isUnbroken(viewer)).toBe(true);
    context.expect([...middle.notices, ...leaf.notices]).toEqual([]);
  });
});

describe.concurrent('an orphan', () => {
  test('says so until it has a parent, keeps its children, and resumes at the last keyframe', async (context) => {
    const [edge, root, lost, orphan, leaf] = await relayTree(context, ['root', 'lost', 'orphan', 'leaf']);
    const publisher = await root.publish();
    await edge.attach(lost, root);
    const hop = await edge.attach(orphan, lost);
    await edge.attach(leaf, orphan);
    const viewer = await leaf.watch();
    await ignoreRequests(root, publisher);
    await until(() => viewer.texts().includes('a2'));
    await lost.stop();
    await until(() => orphan.notices.length >= 2);
    context.expect(orphan.notices[1]).toEqual({ type: 'copy', path: PATH, hop, parent: 'lost', state: 'orphaned' });
    context.expect(orphan.lines.join()).toContain('the parent said goodbye');
    context.expect(root.report().cascade.hops).toBe(0);
    publisher.say('a3');
    await edge.attach(orphan, root);
    await context.expect.poll(() => viewer.texts().slice(-4)).toEqual(['eLast', 'a1', 'a2', 'a3']);
    context.expect(isUnbroken(viewer)).toBe(true);
    const timestamps = viewer.rtp.map(({ timestamp }) => (timestamp - viewer.rtp[0].timestamp) >>> 0);
    context.expect(timestamps).toEqual(timestamps.toSorted((a, b) => a - b));
    context.expect(leaf.notices).toEqual([]);
  });

  test('gets its media back from the same parent while the edge is away', async (context) => {
    const [edge, root, leaf] = await relayTree(context, ['root', 'leaf']);
    const publisher = await root.publish();
    const link = await root.behind();
    await edge.attach(leaf, root, { port: link.port });
    const viewer = await leaf.watch();
    await reach(publisher, 'Before', viewer);
    edge.isAway = true;
    edge.dropLinks();
    link.loss = 1;
    await until(() => root.report().cascade.hops === 0 && leaf.lines.join().includes('the parent went silent'));
    link.loss = 0;
    await reach(publisher, 'After', viewer);
    context.expect(root.report().cascade.hops).toBe(1);
    context.expect(isUnbroken(viewer)).toBe(true);
  });

  test('refuses a parent that is below it, and the viewers below it wait only as for any publisher', async (context) => {
    const settings = { policy: { waitForPublisher: true, publisherWaitMs: 1_000 } };
    const [edge, root, middle, leaf] = await relayTree(context, ['root', 'middle', 'leaf'], settings);
    await root.publish();
    await edge.attach(middle, root);
    await edge.attach(leaf, middle);
    const viewer = await leaf.watch();
    await root.stop();
    await until(() => middle.notices.length > 0);
    await context.expect(edge.attach(middle, leaf)).rejects.toThrow(/below this relay/);
    await until(() => viewer.closedBy);
    await context.expect.poll(() => leaf.events.at(-1)).toMatchObject({ reason: 'stream-ended' });
  });
});

describe.concurrent('a copy', () => {
  test('is no publisher: it is not listed, recorded, forwarded or pulled from an origin', async (context) => {
    const target = await loopbackSocket();
    context.onTestFinished(() => target.close());
    const url = `srt://127.0.0.1:${target.address().port}`;
    const plans = [recordingSettingsSchema.parse({})];
    const settings = { plans, forwards: [{ name: 'away', url, shownUrl: url }], hasOrigin: true };
    const [edge, root, leaf] = await relayTree(context, ['root', 'leaf'], settings);
    const publisher = await root.publish();
    await edge.attach(leaf, root);
    await reach(publisher, 'Hello', await leaf.watch());
    context.expect(root.report()).toMatchObject({ feeds: [{ kind: 'forward' }], recording: { failing: 1 } });
    context.expect(await leaf.ask('stream.get')).toEqual({ stream: null, viewers: 1 });
    context.expect(await leaf.ask('stream.contest')).toEqual({ publishing: false, viewers: 1 });
    context.expect(await leaf.ask('stream.list', { limit: 10 })).toMatchObject({ items: [] });
    context.expect(await leaf.ask('recorder.get')).toEqual({ recorder: null });
    await root.stop();
    await until(() => leaf.notices.length > 0);
    context.expect(leaf.report()).toMatchObject({ feeds: [], sessions: 1, cascade: { copies: 1, hops: 0 } });
    context.expect(leaf.events.filter(({ action }) => action !== 'play')).toEqual([]);
  });

  test("is not in a relay's hello", async (context) => {
    const [edge, root, leaf] = await relayTree(context, ['root', 'leaf']);
    await root.publish();
    await edge.attach(leaf, root);
    await leaf.watch();
    edge.dropLinks();
    await context.expect.poll(() => [root.hellos[1], leaf.hellos[1]]).toEqual([[PATH], []]);
  });

  test('gives way to a publisher, and the old root becomes a copy with its viewers', async (context) => {
    const [edge, root, middle, leaf] = await relayTree(context, ['root', 'middle', 'leaf']);
    const old = await root.publish();
    await edge.attach(middle, root);
    await edge.attach(leaf, middle);
    const viewers = [await root.watch(), await middle.watch(), await leaf.watch()];
    const publisher = await middle.publish();
    await context.expect(edge.attach(root, middle)).rejects.toMatchObject({ code: 'name-taken' });
    await root.ask('stream.yield', { path: PATH, keepsViewers: true });
    await edge.attach(root, middle);
    await reach(publisher, 'New', ...viewers);
    await until(() => old.closedBy);
    context.expect(statesOf(middle)).toEqual(['ended']);
    context.expect(middle.report().cascade).toEqual({ copies: 0, hops: 2 });
    context.expect(leaf.notices).toEqual([]);
  });

  test('takes a viewer that is redirected to it, and no publisher', async (context) => {
    const [edge, root, leaf] = await relayTree(context, ['root', 'leaf']);
    const publisher = await root.publish();
    const elsewhere = { whip: leaf.whip.replace('cam', 'other'), whep: leaf.whep.replace('cam', 'other') };
    await Object.assign(leaf, elsewhere).publish();
    const viewer = await leaf.watch();
    await edge.attach(leaf, root);
    const redirect = (action) => leaf.ask('session.redirect', { path: PATH, filter: { action } });
    await context.expect(redirect('publish')).rejects.toMatchObject({ code: 'other-relay' });
    context.expect(await redirect('play')).toEqual({ count: 1 });
    await reach(publisher, 'Moved', viewer);
  });

  test('that nobody reads ends, and frees its parent', async (context) => {
    const [edge, root, leaf] = await relayTree(context, ['root', 'leaf']);
    const publisher = await root.publish();
    const hop = await edge.attach(leaf, root);
    publisher.close();
    await context.expect.poll(() => root.ask('stream.contest')).toEqual({ publishing: false, viewers: 1 });
    await context.expect.poll(() => leaf.notices).toMatchObject([{ hop, state: 'ended' }]);
    await context.expect.poll(() => [root.report().streams, leaf.report().streams]).toEqual([0, 0]);
  });

  test('keeps its parent if the next cannot be reached, and is not made without settings', async (context) => {
    const [edge, root, leaf] = await relayTree(context, ['root', 'leaf']);
    const publisher = await root.publish();
    const from = { addresses: ['127.0.0.1'], port: root.report().webrtcPort, relay: 'root' };
    const pull = (hop) => leaf.ask('cascade.pull', { path: PATH, hop, from });
    await context.expect(pull(newHop())).rejects.toMatchObject({ code: 'not-found' });
    await edge.attach(leaf, root);
    const viewer = await leaf.watch();
    const hop = newHop();
    await root.ask('cascade.offer', { path: PATH, hop, to: 'another' });
    await context.expect(pull({ ...hop, key: newHop().key })).rejects.toMatchObject({ code: 'relay-unreachable' });
    context.expect(root.report().dropped['hop-not-authentic']).toBeGreaterThan(0);
    await reach(publisher, 'Still', viewer);
    context.expect(leaf.notices).toEqual([]);
    context.expect([...root.lines, ...leaf.lines].join()).not.toContain(hop.key);
  });
});

describe.concurrent('hops', () => {
  test('are limited in number but are no viewers, and offers lapse', async (context) => {
    const [, root] = await relayTree(context, ['root'], { policy: { maxViewers: 1 } });
    const offer = (to) => root.ask('cascade.offer', { path: PATH, hop: newHop(), to });
    await context.expect(offer('early')).rejects.toMatchObject({ code: 'not-publishing' });
    await root.publish();
    await Promise.all(Array.from({ length: MAX_FAN_OUT }, (_, child) => offer(`child-${child}`)));
    await context.expect(offer('one-more')).rejects.toMatchObject({ code: 'no-capacity' });
    await offer('child-0');
    await root.watch();
    context.expect(await root.ask('stream.get')).toMatchObject({ stream: { viewers: 1 }, viewers: MAX_FAN_OUT + 1 });
    await context.expect.poll(() => root.report().cascade.hops).toBe(0);
  });

  test('keep an origin pulled, and tell their viewers when it fails', async (context) => {
    const [edge, root, leaf] = await relayTree(context, ['root', 'leaf'], PATIENT);
    const publisher = await root.publish();
    await edge.attach(leaf, root);
    const viewer = await leaf.watch();
    publisher.close();
    await until(async () => !(await root.ask('stream.contest')).publishing);
    // The stand-in admits no origin.
    await root.ask('stream.configure', { streams: [{ path: PATH, hasOrigin: true }] });
    await until(() => viewer.closedBy);
    context.expect(root.wishes[0]).toMatchObject({ form: 'origin' });
    await context.expect.poll(() => leaf.events.at(-1)).toMatchObject({ reason: 'origin-failed' });
  });
});
