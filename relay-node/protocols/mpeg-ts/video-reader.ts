import { Backlog } from './backlog.ts';
import { type ElementaryReader, TICKS_PER_SECOND, type Times, type TrackOutput } from './events.ts';
import type { Role, VideoSyntax } from './video-syntax.ts';

/** An intra picture of 4K at contribution quality is a few megabytes. */
export const MAX_ACCESS_UNIT_BYTES = 8 * 2 ** 20;
/** H.265 allows a picture 600 slice segments. */
export const MAX_NAL_UNITS = 1024;
/** After so many access units, none of which spanned PES packets, the end of a bounded packet is taken to end one. */
export const UNITS_BEFORE_TRUST = 8;
/** Between access units without a timestamp, until two timestamps have shown the real interval. */
const ASSUMED_INTERVAL_TICKS = TICKS_PER_SECOND / 30;
const START_CODE = Buffer.of(0, 0, 1);

interface OpenUnit {
  /** Of its start codes, in the backlog. */
  starts: number[];
  times: Times | undefined;
  picture: 'picture' | 'keyPicture' | undefined;
  pictureStart: number;
  fields: number;
}

/**
 * Finds access units by their content, since PES packets may hold several or cut one anywhere. An access unit is whole
 * when the next begins. The bytes are searched once for each PES packet, not for each transport packet.
 */
export class VideoReader implements ElementaryReader {
  readonly #syntax: VideoSyntax;
  readonly #output: TrackOutput;
  readonly #backlog = new Backlog();
  #unit: OpenUnit | undefined;
  #searchedBytes = 0;
  #position: 'start' | 'within' | 'end' = 'end';
  /** Where the latest PES packet began, in the backlog. */
  #packetStart = 0;
  #unitsSpanPackets = false;
  #unitCount = 0;
  #stamped: Times | undefined;
  #unitsSinceStamp = 0;
  #intervalTicks = ASSUMED_INTERVAL_TICKS;

  constructor(syntax: VideoSyntax, output: TrackOutput) {
    this.#syntax = syntax;
    this.#output = output;
  }

  begin(times: Times | undefined): void {
    if (times) this.#backlog.mark(times);
    this.#position = 'start';
    this.#packetStart = this.#backlog.length;
  }

  append(bytes: Buffer, start: number, end: number): void {
    this.#backlog.append(bytes, start, end);
    if (
      this.#position === 'start' &&
      this.#backlog.length - this.#packetStart > START_CODE.length + this.#syntax.headerBytes
    ) {
      this.#position = 'within';
      // What follows an access unit that was given out must be a start code.
      if (!this.#unit && this.#stamped && this.#backlog.bytes.readUInt16BE(0) !== 0) this.#distrustPacketEnds();
      this.#search(this.#syntax.headerBytes);
      if (this.#isCutByPacket()) this.#unitsSpanPackets = true;
    }
    if (this.#backlog.length <= MAX_ACCESS_UNIT_BYTES) return;
    this.#search(this.#syntax.headerBytes);
    if (this.#backlog.length <= MAX_ACCESS_UNIT_BYTES) return;
    this.#clear();
    this.#stamped = undefined;
    this.#output.damage('tooLarge');
  }

  end(mayContinue: boolean): void {
    this.#position = 'end';
    if (!mayContinue && this.#unitCount >= UNITS_BEFORE_TRUST) this.#finishAtPacketEnd();
  }

  interrupt(): void {
    if (this.#position === 'end') this.#finishAtPacketEnd();
    this.#search(this.#syntax.headerBytes);
    this.#clear();
    this.#stamped = undefined;
  }

  /** Whether the open picture began before the latest PES packet. Parameter sets sent ahead do not count. */
  #isCutByPacket(): boolean {
    return this.#unit?.picture !== undefined && this.#unit.pictureStart < this.#packetStart;
  }

  #finishAtPacketEnd(): void {
    if (this.#unitsSpanPackets) return;
    this.#search(this.#syntax.headerBytes);
    if (!this.#unit?.picture || this.#unit.fields === 1) return;
    // What is left is shorter than a header, as the end of a sequence is.
    this.#search(1);
    this.#finish(this.#backlog.bytes, this.#backlog.length);
    this.#clear();
  }

  #clear(): void {
    this.#backlog.clear();
    this.#unit = undefined;
    this.#searchedBytes = 0;
    this.#packetStart = 0;
  }

  #search(headerBytes: number): void {
    const { bytes } = this.#backlog;
    const limit = bytes.length - START_CODE.length - headerBytes;
    let at = bytes.indexOf(START_CODE, this.#searchedBytes);
    for (; at >= 0 && at <= limit; at = bytes.indexOf(START_CODE, at + START_CODE.length)) {
      this.#take(bytes, at, this.#syntax.roleOf(bytes, at + START_CODE.length));
    }
    const searched = Math.max(this.#searchedBytes, limit + 1);
    const done = this.#unit?.starts[0] ?? searched;
    this.#backlog.discard(done);
    this.#searchedBytes = searched - done;
    this.#packetStart -= done;
    if (!this.#unit || done === 0) return;
    this.#unit.starts = this.#unit.starts.map((start) => start - done);
    this.#unit.pictureStart -= done;
  }

  #take(bytes: Buffer, at: number, role: Role): void {
    const isPicture = role === 'picture' || role === 'keyPicture';
    if (this.#unit?.picture && (role === 'prefix' || (isPicture && this.#unit.fields !== 1))) this.#finish(bytes, at);
    if (!this.#unit && (isPicture || role === 'prefix')) {
      this.#unit = { starts: [], times: this.#backlog.takeTimes(at), picture: undefined, pictureStart: 0, fields: 0 };
    }
    const unit = this.#unit;
    if (!unit) {
      // This continues a picture that was given out too soon, or else one whose start was lost.
      if (this.#stamped) this.#distrustPacketEnds();
      return;
    }
    if (this.#syntax.hasNalUnits || unit.starts.length === 0) unit.starts.push(at);
    if (role === 'field') unit.fields++;
    if (isPicture) {
      // A second field may have a timestamp of its own, which must not pass to the next access unit.
      if (!unit.times || unit.picture) {
        const times = this.#backlog.takeTimes(at);
        unit.times ??= times;
      }
      if (!unit.picture) unit.pictureStart = at;
      unit.picture ??= role;
    }
    if (unit.starts.length <= MAX_NAL_UNITS) return;
    this.#unit = undefined;
    this.#stamped = undefined;
    this.#output.damage('tooLarge');
  }

  #distrustPacketEnds(): void {
    this.#unitsSpanPackets = true;
    this.#stamped = undefined;
    this.#output.damage('malformed');
  }

  #finish(bytes: Buffer, end: number): void {
    if (this.#isCutByPacket() && bytes.subarray(Math.max(0, this.#packetStart), end).some((byte) => byte !== 0)) {
      this.#unitsSpanPackets = true;
    }
    const unit = this.#unit;
    this.#unit = undefined;
    if (!unit) return;
    this.#unitCount++;
    const times = this.#timesFor(unit.times);
    if (!times) {
      this.#output.damage('untimed');
      return;
    }
    const [first = 0] = unit.starts;
    const data = Buffer.from(bytes.subarray(first, end));
    const units = this.#syntax.hasNalUnits ? cutNalUnits(data, unit.starts, first) : [data];
    this.#output.frame({
      type: 'video',
      pid: this.#output.pid,
      ...times,
      keyframe: unit.picture === 'keyPicture',
      units,
    });
  }

  /** An access unit without a timestamp is taken to follow the one before, in decoding and in presentation. */
  #timesFor(own: Times | undefined): Times | undefined {
    const stamped = this.#stamped;
    this.#unitsSinceStamp++;
    if (!own) {
      const elapsed = Math.round(this.#unitsSinceStamp * this.#intervalTicks);
      return stamped && { pts: stamped.pts + elapsed, dts: stamped.dts + elapsed, timeBase: stamped.timeBase };
    }
    if (stamped?.timeBase === own.timeBase && own.dts > stamped.dts) {
      this.#intervalTicks = (own.dts - stamped.dts) / this.#unitsSinceStamp;
    }
    this.#stamped = own;
    this.#unitsSinceStamp = 0;
    return own;
  }
}

/** No NAL unit ends in a zero, so those before a start code are padding. */
function cutNalUnits(data: Buffer, starts: readonly number[], origin: number): Buffer[] {
  const units = starts.map((codeAt, place) => {
    const start = codeAt - origin + START_CODE.length;
    let end = (starts[place + 1] ?? origin + data.length) - origin;
    while (end > start && data[end - 1] === 0) end--;
    return data.subarray(start, end);
  });
  return units.filter(({ length }) => length > 0);
}
