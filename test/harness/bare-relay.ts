// The middle of a relay, in this process and without an edge: streams, sessions and a gate that the test rules.
import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { Feeds } from '../../relay-node/feeds/feeds.ts';
import { DropCounter } from '../../relay-node/net/drop-counter.ts';
import { EdgeGate } from '../../relay-node/servers/gate.ts';
import { SessionTable } from '../../relay-node/servers/sessions.ts';
import { Playback } from '../../relay-node/stream/playback/playback.ts';
import { StreamTable } from '../../relay-node/stream/stream-table.ts';
import { readResource } from '../../shared/locators/locator.ts';
import { readRtmpNames } from '../../shared/locators/rtmp-names.ts';
import { readStreamId } from '../../shared/locators/srt-stream-id.ts';
import { policySchema } from '../../shared/policy.ts';

const LOCATORS = {
  srt: ({ streamId }) => readStreamId(streamId),
  rtmp: readRtmpNames,
  rtsp: ({ url }) => readResource(url.replace(/^\w+:\/\/[^/]*/, '')),
  udp: ({ path }) => readResource(path),
  origin: ({ path }) => readResource(path),
  channel: ({ path }) => readResource(path),
};
const VIDEO = ['H264', 'H265', 'VP8', 'VP9', 'AV1', 'MPEG2', 'MPEG4', 'FLV1'];
const AUDIO = ['opus', 'PCMU', 'PCMA', 'G722', 'AAC', 'MP3', 'MP2', 'AC3', 'EAC3'];

/**
 * `decide(locator, knock)` may wait, throw a `Refusal`, or return more of `session.open`'s parameters. The result can be
 * spread into a server's options. It is closed when the test ends.
 */
export function bareRelay({
  decide = () => ({}),
  policy = {},
  transcoder,
  dial,
  createReels,
  finished = onTestFinished,
} = {}) {
  const [events, lines] = [[], []];
  const log = pino({ level: 'debug' }, { write: (line) => lines.push(line) });
  const streams = new StreamTable({ transcoder, log, onReview: (stream) => feeds.review(stream) });
  const sessions = new SessionTable(2_000);
  const gate = new EdgeGate({ relayId: 'bare', streams, sessions, log, emit: (event) => events.push(event), askEdge });
  const common = { gate, log, drops: new DropCounter(), host: '127.0.0.1' };
  const feeds = new Feeds({ ...common, streams, dial, createReels });

  async function askEdge(knock) {
    const { wish, sessionId } = knock;
    const locator = LOCATORS[wish.form](wish);
    const more = await decide(locator, knock);
    const path = `${locator.app}/${locator.stream}`;
    const action = locator.action ?? wish.action ?? 'publish';
    const settings = { policy: policySchema.parse(policy), claimed: true, srt: { latencyMs: 120 } };
    gate.open({ sessionId, path, action, protocol: wish.form, ...settings, ...more });
  }

  finished(() => {
    const reason = { code: 'shutdown', detail: 'The test is over.' };
    feeds.close(reason);
    for (const stream of streams.values()) stream.close(reason);
  });
  return {
    ...{ ...common, port: 0 },
    ...{ streams, sessions, feeds, events, lines },
    /** Such as "publish peer-closed". */
    endings: () => events.flatMap(({ action, reason }) => (reason ? `${action} ${reason}` : [])),
    /** Collects a stream's frames, as they are, from its last keyframe on. */
    watch(path, wants = { video: VIDEO, audio: AUDIO, allTracks: true }) {
      const seen = { tracks: [], frames: [] };
      const listener = { onTracks: (tracks) => seen.tracks.push(tracks), onFrame: (frame) => seen.frames.push(frame) };
      const destination = { path, policy: policySchema.parse({ ...policy, waitForPublisher: true }), claimed: true };
      streams.enter('play', destination, (stream) => {
        const reader = {
          close() {
            playback.close();
            stream.removeReader(reader);
          },
        };
        const playback = new Playback(wants, listener, reader.close);
        stream.addReader(reader);
        playback.follow(stream);
        seen.close = reader.close;
      });
      return seen;
    },
  };
}
