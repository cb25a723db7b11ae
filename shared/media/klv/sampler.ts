import { toHex } from '../bytes.ts';
import { unlessMalformed } from '../malformed.ts';
import { type Cue, jsonAsCueText } from '../webvtt.ts';
import { klvToJson } from './json.ts';
import { KEY_BYTES, MAX_KLV_PACKET_BYTES, splitPackets } from './packets.ts';

/** Pairs of a track and a key that are sampled at once. Another is left out until one of them has paused. */
export const MAX_SERIES = 16;
/** A sensor whose own period is the interval may jitter across the grid, and must not lose every other packet by it. */
const NEARLY = 0.9;

/**
 * Thins KLV to WebVTT cues. Time is divided into intervals from 0, and of each track and key, the first sound packet
 * in an interval becomes a cue, which starts at the packet's time and lasts one interval. So a cue is final at once,
 * and samplers that start at different times agree after `warmUpMs`.
 */
export class KlvSampler {
  readonly #intervalMs: number;
  readonly #series = new Map<string, { seenAtMs: number; sampledSlot: number | undefined }>();

  /** With an interval of 0 it gives no cues. */
  constructor(intervalMs: number) {
    this.#intervalMs = intervalMs;
  }

  /** To know every cue that is shown at a moment, it needs the KLV from this long before. */
  get warmUpMs(): number {
    return 2 * this.#intervalMs;
  }

  /** For each frame of KLV, in order. `track` is its track's number. Damaged packets are passed over. */
  add(timeMs: number, unit: Uint8Array, track: number): Cue[] {
    if (this.#intervalMs === 0) return [];
    const startMs = Math.max(0, Math.round(timeMs));
    const cues: Cue[] = [];
    for (const packet of splitPackets(unit)) {
      const text = packet.length <= MAX_KLV_PACKET_BYTES ? this.#sample(startMs, packet, track) : undefined;
      if (text) cues.push({ startMs, endMs: startMs + this.#intervalMs, text });
    }
    return cues;
  }

  #sample(atMs: number, packet: Uint8Array, track: number): string | undefined {
    const name = `${track} ${toHex(packet.subarray(0, KEY_BYTES))}`;
    const known = this.#series.get(name);
    if (!known && !this.#makeRoom(atMs)) return undefined;
    const slot = Math.floor(atMs / this.#intervalMs);
    const isDue = !known || known.sampledSlot !== slot || atMs - known.seenAtMs >= NEARLY * this.#intervalMs;
    const json = isDue ? unlessMalformed(() => klvToJson(packet, track)) : undefined;
    if (known || json) this.#series.set(name, { seenAtMs: atMs, sampledSlot: json ? slot : known?.sampledSlot });
    return json && jsonAsCueText(json);
  }

  #makeRoom(atMs: number): boolean {
    for (const [name, { seenAtMs }] of this.#series)
      if (Math.abs(atMs - seenAtMs) > this.#intervalMs) this.#series.delete(name);
    return this.#series.size < MAX_SERIES;
  }
}
