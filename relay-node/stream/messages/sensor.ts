import { nowMs } from '../../net/clock.ts';
import { fedAtMs, type StreamSource } from '../source.ts';
import type { Stream } from '../stream.ts';
import { messagesOf } from './bus.ts';
import { KlvFeed, type KlvItem } from './klv-feed.ts';
import { type MessageListener, type Notice, relayMessage, type StreamMessage } from './message.ts';
import { Repeats } from './repeats.ts';

const LOOK_INTERVAL_MS = 250;
/** A still screen may be sent as one picture a second. */
export const STALLED_AFTER_MS = 2_000;

const SOURCE_CHANGED: Notice = { code: 'source-changed', detail: 'The stream has a new source.' };
const VIDEO_LOST: Notice = { code: 'video-lost', detail: 'Some of the video was lost on its way from the source.' };

type State = 'connecting' | 'live' | 'stalled' | 'gone';

export interface SensorListener {
  readonly onMessage: MessageListener;
  /** Must not throw. */
  onKlv(item: KlvItem): void;
}

const sensors = new WeakMap<Stream, Sensor>();

/** A stream's source as its viewers are told of it. Each relay looks for itself, and only while someone listens. */
export class Sensor {
  readonly #stream: Stream;
  readonly #listeners = new Set<SensorListener>();
  readonly #repeats = new Repeats();
  readonly #klv = new KlvFeed({ onItem: (item) => this.#giveKlv(item), onFault: (notice) => this.#raise(notice) });
  readonly #timer = setInterval(() => this.#look(), LOOK_INTERVAL_MS);
  readonly #stopWatching: () => void;
  #seen: { state: State; key: string; message: StreamMessage };
  /** The last that there was. */
  #source: StreamSource | undefined;
  #damage: number;
  #readsKlv = false;

  /** Each call is matched by one of `leave`. */
  static join(stream: Stream, listener: SensorListener): Sensor {
    const sensor = sensors.get(stream) ?? new Sensor(stream);
    sensors.set(stream, sensor);
    sensor.#listeners.add(listener);
    return sensor;
  }

  private constructor(stream: Stream) {
    this.#stream = stream;
    this.#damage = stream.frames.damage.video;
    this.#source = stream.source;
    this.#seen = this.#describe();
    this.#stopWatching = stream.watchTracks(() => this.#followKlv());
    this.#followKlv();
  }

  /** What a listener has missed: the state, and why the source is away if that is known. */
  get current(): StreamMessage[] {
    const fault = this.#seen.state === 'live' ? undefined : messagesOf(this.#stream).fault;
    return fault ? [this.#seen.message, fault] : [this.#seen.message];
  }

  leave(listener: SensorListener): void {
    this.#listeners.delete(listener);
    if (this.#listeners.size > 0) return;
    sensors.delete(this.#stream);
    clearInterval(this.#timer);
    this.#stopWatching();
    this.#stream.frames.removeReader(this.#klv.read);
  }

  #look(): void {
    const { source, frames } = this.#stream;
    if (source && source !== this.#source) {
      if (this.#source) this.#tell(relayMessage('message', SOURCE_CHANGED));
      this.#source = source;
    }
    if (frames.damage.video !== this.#damage) this.#raise(VIDEO_LOST);
    this.#damage = frames.damage.video;
    this.#followKlv();
    const seen = this.#describe();
    if (seen.key === this.#seen.key) return;
    this.#seen = seen;
    this.#tell(seen.message);
  }

  #describe(): { state: State; key: string; message: StreamMessage } {
    const state = this.#state();
    const tracks = this.#stream
      .reportTracks()
      .map(({ kind, codec, width, height }) => ({ kind, codec, width, height }));
    return { state, key: JSON.stringify([state, tracks]), message: relayMessage('state', { state, tracks }) };
  }

  #state(): State {
    const { source } = this.#stream;
    if (!source) return 'gone';
    const fedMs = fedAtMs(source);
    if (fedMs === 0) return 'connecting';
    return nowMs() - fedMs < STALLED_AFTER_MS ? 'live' : 'stalled';
  }

  /** To read the frames of a source that has no KLV would make the relay derive them from packets. */
  #followKlv(): void {
    const { frames } = this.#stream;
    const hasKlv = frames.tracks.some(({ codec }) => codec === 'KLV');
    if (hasKlv && !this.#readsKlv) frames.addReader(this.#klv.read);
    if (!hasKlv && this.#readsKlv) frames.removeReader(this.#klv.read);
    this.#readsKlv = hasKlv;
  }

  #raise(notice: Notice): void {
    if (this.#repeats.isDue(notice.code, nowMs())) this.#tell(relayMessage('error', notice));
  }

  #tell(message: StreamMessage): void {
    for (const listener of this.#listeners) listener.onMessage(message);
  }

  #giveKlv(item: KlvItem): void {
    for (const listener of this.#listeners) listener.onKlv(item);
  }
}
