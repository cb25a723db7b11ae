import { setTimeout as sleep } from 'node:timers/promises';
import type { Params, Result } from '../../shared/link.ts';
import { Refusal } from '../../shared/refusal.ts';
import { MAX_SNAPSHOT_WAIT_MS, notLive, SNAPSHOT_LIFETIME_MS } from '../../shared/snapshots.ts';
import { nowMs, toSystemMs } from '../net/clock.ts';
import { waitWhile } from '../net/waiting.ts';
import type { Frame } from '../stream/frames/frame.ts';
import type { Stream } from '../stream/stream.ts';
import { Darkroom, tooBusy } from './darkroom.ts';
import { Exposure } from './exposure.ts';
import { layoutOf } from './layout.ts';
import type { Order, Still } from './messages.ts';

/** Pictures that are being taken or resized, of all streams together. Another is refused. */
export const MAX_UNDER_WAY = 64;
/** After frames that held no whole picture. */
const RETRY_MS = 700;
/** The frames that a track of packets has kept come within this. */
const RECALL_MS = 200;

export interface SnapshotsOptions {
  /** Why node-av cannot be used, if it cannot. */
  fault(): string | undefined;
  readonly waitMs?: number;
  readonly darkroom?: Darkroom;
}

interface Shot {
  readonly still: Still;
  readonly capturedAtMs: number;
  readonly expiresAtMs: number;
}

/** JPEGs of a relay's streams. One decode serves every request for a stream, of any size, for a few seconds. */
export class Snapshots {
  readonly #fault: SnapshotsOptions['fault'];
  readonly #waitMs: number;
  readonly #darkroom: Darkroom;
  /** A failure is kept as long as a picture, so that a stream which cannot be decoded costs no more. */
  readonly #shots = new WeakMap<Stream, Promise<Shot>>();
  #underWay = 0;

  constructor({ fault, waitMs = MAX_SNAPSHOT_WAIT_MS, darkroom = new Darkroom() }: SnapshotsOptions) {
    this.#fault = fault;
    this.#waitMs = waitMs;
    this.#darkroom = darkroom;
  }

  /** Rejects with a `Refusal`. */
  async take(stream: Stream | undefined, params: Params<'stream.snapshot'>): Promise<Result<'stream.snapshot'>> {
    const { path, rendition, width } = params;
    if (!stream?.source) throw notLive(path);
    requireVideo(stream);
    if (rendition?.video === 'none')
      throw new Refusal('no-usable-track', `The rendition ${rendition.key} has no video. Ask for one that has.`);
    const fault = this.#fault();
    if (fault) throw new Refusal('no-usable-track', `A snapshot must be decoded. ${fault}`, 'cannot-transcode');

    const { still, capturedAtMs, expiresAtMs } = await (this.#shots.get(stream) ?? this.#begin(stream));
    const layout = layoutOf(still, rendition?.video, width);
    const resize = (order: Order): Promise<{ still?: Still }> =>
      this.#counted((deadlineMs) => this.#darkroom.ask(() => order, deadlineMs));
    const resized = layout && (await resize({ type: 'resize', jpeg: still.data, layout })).still;
    return {
      base64: (resized ?? still).data.toString('base64'),
      capturedAtMs: toSystemMs(capturedAtMs),
      freshForMs: Math.max(0, expiresAtMs - nowMs()),
    };
  }

  close(): void {
    this.#darkroom.close();
  }

  #begin(stream: Stream): Promise<Shot> {
    const shot = this.#counted((deadlineMs) => this.#shoot(stream, deadlineMs));
    const expire = (): void => void setTimeout(() => this.#shots.delete(stream), SNAPSHOT_LIFETIME_MS).unref();
    this.#shots.set(stream, shot);
    shot.then(expire, expire);
    return shot;
  }

  /** Throws at once if there is no room. */
  #counted<T>(work: (deadlineMs: number) => Promise<T>): Promise<T> {
    if (this.#underWay >= MAX_UNDER_WAY) throw tooBusy();
    this.#underWay++;
    return work(nowMs() + this.#waitMs).finally(() => this.#underWay--);
  }

  async #shoot(stream: Stream, deadlineMs: number): Promise<Shot> {
    const exposure = new Exposure(stream.frames);
    const lacksKeyframe = (): boolean => exposure.frames.length === 0;
    try {
      await waitWhile(lacksKeyframe, RECALL_MS);
      while (lacksKeyframe()) {
        if (!stream.source) throw notLive(stream.path);
        requireVideo(stream);
        if (nowMs() > deadlineMs) throw noKeyframe(this.#waitMs);
        stream.frames.requestKeyframe();
        await waitWhile(lacksKeyframe, RETRY_MS);
      }
      // One that came at the last moment may still wait a little for its turn.
      return await this.#develop(exposure, Math.max(deadlineMs, nowMs() + RETRY_MS));
    } finally {
      exposure.close();
    }
  }

  async #develop(exposure: Exposure, deadlineMs: number): Promise<Shot> {
    for (;;) {
      let frames: readonly Frame[] = [];
      const {
        still,
        presentMs = 0,
        damage,
      } = await this.#darkroom.ask(() => {
        frames = exposure.frames;
        return orderFor(frames);
      }, deadlineMs);
      const { capturedAtMs = nowMs() } = frames.find((frame) => Math.abs(frame.presentMs - presentMs) < 1) ?? {};
      if (still) return { still, capturedAtMs, expiresAtMs: nowMs() + SNAPSHOT_LIFETIME_MS };
      if (!frames[0]?.setup?.isRecoveryPoint || nowMs() + 2 * RETRY_MS > deadlineMs) {
        const cause = `The ${frames[0]?.track.codec} video gave no whole picture${damage ? ` (${damage})` : ''}.`;
        throw new Refusal('no-usable-track', `${cause} Check that the stream plays.`);
      }
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }
}

function orderFor(frames: readonly Frame[]): Order {
  const [{ track }] = frames as [Frame];
  const inputs = frames.map(({ data, setup, decodeMs, presentMs }) => ({ data, setup, decodeMs, presentMs }));
  return { type: 'decode', track, frames: inputs };
}

/** A source whose tracks are not known yet may still have some. */
function requireVideo({ path, frames: { tracks } }: Stream): void {
  if (tracks.length === 0 || tracks.some(({ kind }) => kind === 'video')) return;
  throw new Refusal('no-usable-track', `${path} has no video, and so no picture to take.`);
}

function noKeyframe(waitedMs: number): Refusal {
  const cure = "Try again, or shorten the encoder's keyframe interval.";
  return new Refusal('not-publishing', `No keyframe came within ${waitedMs / 1000} s. ${cure}`);
}
