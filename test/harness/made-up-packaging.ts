// A stream that is packaged on a made-up clock, and a viewer that holds every change of its playlists against the rules.
import { expect, onTestFinished, vi } from 'vitest';
import { nowMs } from '../../relay-node/net/clock.ts';
import { Packagers } from '../../relay-node/packaging/packagers.ts';
import { mediaPlaylist, renditionReport } from '../../relay-node/protocols/hls/media-playlist.ts';
import { FrameInlet } from '../../relay-node/stream/frames/frame-inlet.ts';
import { policySchema } from '../../shared/policy.ts';
import { checkDelta, checkPlaylist, checkReload, readPlaylist } from '../clients/hls-rules.ts';
import { AAC, H264 } from './made-up-streams.ts';
import { bareStream } from './made-up-variants.ts';

const SOUND_MS = 32;

export function packagedStream(http = {}) {
  const packagers = new Packagers();
  const stream = bareStream({ onReview: (changed) => packagers.review(changed) });
  stream.policy = policySchema.parse({ http });
  // Someone must read it, or it goes with its publisher.
  const reader = { close() {} };
  stream.addReader(reader);
  return { stream, packagers, leave: () => stream.removeReader(reader) };
}

/** `run` sends for so long. A video frame's data is its number, and `shape` may be changed between runs. */
export function publish(stream, { tracks = [H264, AAC], ...given } = {}) {
  const shape = {
    frameMs: 40,
    keyframeEvery: 50,
    width: 320,
    offsetsMs: [0],
    frameBytes: 100,
    data: () => [],
    ...given,
  };
  const inlet = new FrameInlet();
  const source = { inlets: [], frames: inlet, heardAtMs: nowMs(), onAir() {}, close() {} };
  stream.addSource(source);
  inlet.declare(tracks, undefined);
  const has = (kind) => tracks.find((track) => track.kind === kind);
  const next = { number: 0, videoMs: has('video') ? 0 : Infinity, soundMs: has('audio') ? 0 : Infinity };
  let clockMs = 0;
  function writePicture(decodeMs) {
    const { frameMs, keyframeEvery, width, offsetsMs, frameBytes } = shape;
    const number = next.number++;
    const config = Buffer.of(1, 0x64, 0, 0x1f);
    const setup = number % keyframeEvery === 0 ? { width, height: 180, config, reorderDepth: 2 } : undefined;
    const data = Buffer.alloc(frameBytes);
    data.writeUInt32BE(frameBytes - 4);
    data.writeUInt32BE(number, 8);
    const times = { decodeMs, presentMs: decodeMs + offsetsMs[number % offsetsMs.length], durationMs: 0 };
    inlet.write({ track: has('video'), data, setup, ...times });
    for (const unit of shape.data(number)) inlet.write({ track: has('data'), data: unit, ...times });
    next.videoMs += frameMs;
  }
  function run(forMs) {
    for (const endMs = clockMs + forMs; ; ) {
      const atMs = Math.min(next.videoMs, next.soundMs, endMs);
      vi.advanceTimersByTime(Math.round(atMs) - Math.round(clockMs));
      clockMs = atMs;
      if (atMs === endMs) return;
      if (atMs === next.videoMs) writePicture(atMs);
      else {
        inlet.write({
          track: has('audio'),
          data: Buffer.of(1, 2),
          decodeMs: atMs,
          presentMs: atMs,
          durationMs: SOUND_MS,
        });
        next.soundMs += SOUND_MS;
      }
    }
  }
  return { run, shape, close: () => stream.removeSource(source) };
}

/** The test fails if any playlist ever breaks a rule. */
export function watch({ stream, packagers }, { excused, ...choice } = {}) {
  const presentation = packagers.present(stream, { segments: 'fmp4', wantsSubtitles: true, ...choice });
  const offers = presentation.resolve();
  const isLowLatency = choice.segments !== 'ts';
  const textOf = (lane, manner) => {
    const options = { timing: lane.timing, segments: lane.window.listed, uriOf: (name) => name };
    const others = presentation.lanes.filter((other) => isLowLatency && other !== lane);
    const reports = others.map(({ name, window }) => renditionReport(name, window.listed));
    return mediaPlaylist({ ...options, isLowLatency, skips: false, isOver: false, ...manner }) + reports.join('');
  };
  const violations = [];
  for (const lane of presentation.lanes) {
    let before;
    lane.watch(() => {
      const last = lane.window.listed.at(-1);
      // A segment's last part and its end are one change to a player, whose reply is written after both.
      const isBetween = last && !last.isWhole && last.parts.at(-1)?.durationMs < 0.85 * lane.timing.partMs;
      if (!lane.window.listed[0]?.isWhole || isBetween) return;
      const [text, delta] = [textOf(lane), textOf(lane, { skips: true })];
      const found = [...checkPlaylist(text), ...checkDelta(text, delta), ...(before ? checkReload(before, text) : [])];
      if (found.some(({ rule }) => rule !== excused)) violations.push({ found, text });
      before = text;
    });
  }
  onTestFinished(() => expect(violations.slice(0, 1)).toEqual([]));
  const [{ main, sounds } = { sounds: [] }] = offers;
  return { presentation, offers, main, sound: sounds[0], read: (lane, manner) => readPlaylist(textOf(lane, manner)) };
}

export const wholeOf = (lane) => lane.window.listed.filter(({ isWhole }) => isWhole);
export const durationsOf = (lane) => wholeOf(lane).map(({ durationMs }) => Math.round(durationMs));
export const bytesOf = ({ parts }) => Buffer.concat(parts.map(({ bytes }) => bytes));
