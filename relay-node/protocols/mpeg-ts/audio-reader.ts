import { unlessMalformed } from '../malformed.ts';
import { type AudioFraming, MAX_AUDIO_FRAME_BYTES, type Sound } from './audio-framings.ts';
import { Backlog } from './backlog.ts';
import { type ElementaryReader, TICKS_PER_SECOND, type Times, type TrackOutput, type TsAudioCodec } from './events.ts';

/** Gives out each audio frame with its last byte, wherever PES packets begin and end. */
export class AudioReader implements ElementaryReader {
  readonly #framing: AudioFraming;
  readonly #output: TrackOutput;
  readonly #onCodec: (codec: TsAudioCodec) => void;
  readonly #backlog = new Backlog();
  /** Nothing can be decided with fewer. */
  #neededBytes = 0;
  #inSync = false;
  #stamped: Times | undefined;
  /** Since then, and not rounded, so that no error adds up. */
  #elapsedTicks = 0;
  /** Frames that could not be read. They are taken to be as long as the next that can. */
  #unreadFrames = 0;

  /** `onCodec` hears what each frame really is, before the frame is given out. */
  constructor(framing: AudioFraming, output: TrackOutput, onCodec: (codec: TsAudioCodec) => void) {
    this.#framing = framing;
    this.#output = output;
    this.#onCodec = onCodec;
  }

  begin(times: Times | undefined): void {
    if (times) this.#backlog.mark(times);
  }

  append(bytes: Buffer, start: number, end: number): void {
    this.#backlog.append(bytes, start, end);
    if (this.#backlog.length >= this.#neededBytes) this.#split(false);
  }

  end(): void {
    if (this.#backlog.length > 0) this.#split(true);
  }

  interrupt(): void {
    this.#backlog.clear();
    this.#neededBytes = 0;
    this.#inSync = false;
    this.#stamped = undefined;
  }

  #split(endsPacket: boolean): void {
    const { bytes } = this.#backlog;
    const { headerBytes } = this.#framing;
    let at = 0;
    this.#neededBytes = headerBytes;
    while (at + headerBytes <= bytes.length) {
      const length = this.#framing.measure(bytes, at, endsPacket);
      if (length === undefined || length > MAX_AUDIO_FRAME_BYTES) {
        if (this.#inSync || length !== undefined) this.#output.damage(length === undefined ? 'malformed' : 'tooLarge');
        this.#inSync = false;
        at++;
        continue;
      }
      // Coded sound can imitate a sync word. One that was searched for counts only if another follows its frame.
      const isSure = this.#inSync || this.#backlog.isMarked(at) || (endsPacket && at + length === bytes.length);
      const needed = isSure ? length : length + headerBytes;
      if (at + needed > bytes.length) {
        this.#neededBytes = needed;
        break;
      }
      this.#inSync = isSure || this.#framing.measure(bytes, at + length, endsPacket) !== undefined;
      if (this.#inSync) this.#take(Buffer.from(bytes.subarray(at, at + length)), this.#backlog.takeTimes(at));
      at += this.#inSync ? length : 1;
    }
    this.#backlog.discard(at);
  }

  #take(frame: Buffer, times: Times | undefined): void {
    if (times) {
      this.#stamped = times;
      this.#elapsedTicks = 0;
      this.#unreadFrames = 0;
    }
    const sounds = unlessMalformed(() => this.#framing.read(frame));
    if (!sounds?.length) {
      this.#unreadFrames++;
      this.#output.damage(sounds ? 'unconfigured' : 'malformed');
    } else if (!this.#stamped) this.#output.damage('untimed');
    else for (const sound of sounds) this.#giveOut(sound, this.#stamped, sounds.length);
  }

  #giveOut({ codec, data, sampleRate, channels, samples, aac }: Sound, stamped: Times, soundsPerFrame: number): void {
    const ticks = (samples * TICKS_PER_SECOND) / sampleRate;
    this.#elapsedTicks += this.#unreadFrames * soundsPerFrame * ticks;
    this.#unreadFrames = 0;
    const pts = stamped.pts + Math.round(this.#elapsedTicks);
    this.#elapsedTicks += ticks;
    this.#onCodec(codec);
    this.#output.frame({
      type: 'audio',
      pid: this.#output.pid,
      pts,
      dts: pts,
      timeBase: stamped.timeBase,
      durationTicks: Math.round(ticks),
      samples,
      sampleRate,
      channels,
      data,
      aac,
    });
  }
}
