import type { Logger } from 'pino';
import type { Action } from '../../shared/grant.ts';
import type { Params } from '../../shared/link.ts';
import type { Policy } from '../../shared/policy.ts';
import type { EndReason } from '../../shared/reasons.ts';
import type { SessionReport, SessionStatistics } from '../../shared/reports.ts';
import { emptyStatistics } from '../interceptors/statistics.ts';
import { nowMs } from '../net/clock.ts';
import type { Wants } from '../stream/conversion/needs.ts';
import { FrameInlet } from '../stream/frames/frame-inlet.ts';
import type { Inlet } from '../stream/inlet.ts';
import type { Follower } from '../stream/playback/follower.ts';
import type { PacketWants } from '../stream/playback/packet-choice.ts';
import { type PacketListener, PacketPlayback } from '../stream/playback/packet-playback.ts';
import { Playback, type PlaybackListener } from '../stream/playback/playback.ts';
import { type SessionEvent, SessionRecord } from '../stream/session-record.ts';
import type { Stream } from '../stream/stream.ts';
import type { Admitted, Connection } from './connection.ts';
import type { Session } from './sessions.ts';
import { SourceSeat } from './source-seat.ts';

export interface ConnectionSessionOptions {
  readonly relayId: string;
  readonly params: Params<'session.open'>;
  readonly stream: Stream;
  readonly connection: Connection;
  readonly log: Logger;
  emit(event: SessionEvent): void;
  onClosed(session: Session): void;
}

/** A session whose connection came before the edge admitted it: every kind but those of WHIP and WHEP. */
export class ConnectionSession implements Session, Admitted {
  readonly id: string;
  readonly action: Action;
  readonly srt: Admitted['srt'];
  readonly origin: Admitted['origin'];
  readonly record: SessionRecord;
  readonly #options: ConnectionSessionOptions;
  readonly #createdAtMs = nowMs();
  readonly #source: SourceSeat | undefined;
  readonly #connectTimer: NodeJS.Timeout;
  #stream: Stream;
  #follower: Follower | undefined;
  #state: 'connecting' | 'connected' | 'closed' = 'connecting';

  /** May refuse, in which case it leaves nothing behind. */
  constructor(options: ConnectionSessionOptions) {
    const { params, stream, log, emit } = options;
    const { sessionId: id, action, protocol, grant } = params;
    this.id = id;
    this.action = action;
    this.srt = params.srt;
    this.origin = params.origin;
    this.#options = options;
    this.#stream = stream;
    if (action === 'publish') this.#source = new SourceSeat(this, stream);
    else stream.addReader(this);
    this.record = new SessionRecord({
      ...{ id, action, protocol, grant, log, emit },
      statistics: () => this.statistics,
      path: () => this.path,
      close: (reason) => this.close(reason),
    });
    const timeoutMs = stream.policy[`${action}TimeoutMs`];
    const detail = `It did not start to ${action} within ${timeoutMs / 1000} s.`;
    this.#connectTimer = setTimeout(() => this.close({ code: 'handshake-timeout', detail }), timeoutMs);
  }

  get path(): string {
    return this.#stream.path;
  }

  get policy(): Policy {
    return this.#stream.policy;
  }

  get log(): Logger {
    return this.#options.log.child({ session: this.id, action: this.action, path: this.path });
  }

  get heardAtMs(): number | undefined {
    return this.#state === 'connecting' ? undefined : this.#options.connection.heardAtMs;
  }

  get statistics(): SessionStatistics {
    return { ...emptyStatistics(), ...this.#options.connection.statistics() };
  }

  publish(): FrameInlet {
    const frames = new FrameInlet();
    if (this.#connect()) this.#source?.connect({ frames });
    return frames;
  }

  publishPackets(inlets: readonly Inlet[]): void {
    if (this.#connect()) this.#source?.connect({ inlets });
  }

  play(wants: Wants, listener: PlaybackListener): Playback {
    const { rendition, playlist } = this.#options.params;
    return this.read(new Playback({ ...wants, rendition, playlist }, listener, (reason) => this.close(reason)));
  }

  playPackets(wants: PacketWants, listener: PacketListener): PacketPlayback {
    const { rendition, playlist } = this.#options.params;
    return this.read(new PacketPlayback({ ...wants, rendition, playlist }, listener, (reason) => this.close(reason)));
  }

  moveTo(stream: Stream): void {
    if (this.#source) stream.requireRoomForSource();
    else stream.requireRoomForReader();
    this.#follower?.follow(stream);
    if (this.#state === 'closed') return;
    this.record.pause({ code: 'redirected', detail: `It was moved to ${stream.path}.` });
    const left = this.#stream;
    this.#stream = stream;
    if (this.#source) {
      this.#source.moveTo(stream);
      return;
    }
    stream.addReader(this);
    if (this.#follower) this.record.begin();
    left.removeReader(this);
  }

  report(): SessionReport {
    const { relayId, params, connection } = this.#options;
    return {
      id: this.id,
      action: this.action,
      protocol: params.protocol,
      path: this.path,
      rendition: params.rendition?.key,
      relay: relayId,
      state: this.record.isActive ? 'connected' : this.#state === 'connecting' ? 'connecting' : 'standby',
      grant: params.grant,
      remoteAddress: connection.remoteAddress,
      srtpProfile: null,
      createdAt: new Date(this.#createdAtMs).toISOString(),
      statistics: this.statistics,
    };
  }

  close(reason: EndReason): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    clearTimeout(this.#connectTimer);
    // Before it leaves the stream, so that the last frames that the connection holds still get there.
    this.#options.connection.close(reason);
    this.record.end(reason);
    this.#follower?.close();
    if (this.#source) this.#source.leave();
    else this.#stream.removeReader(this);
    this.#options.onClosed(this);
  }

  /** Returns false if it has closed meanwhile. */
  #connect(): boolean {
    if (this.#state !== 'connecting') return false;
    this.#state = 'connected';
    clearTimeout(this.#connectTimer);
    const { params, connection } = this.#options;
    this.log.info({ protocol: params.protocol, remoteAddress: connection.remoteAddress }, 'session connected');
    return true;
  }

  read<Kind extends Follower>(follower: Kind): Kind {
    if (!this.#connect()) return follower;
    this.#follower = follower;
    follower.follow(this.#stream);
    if (this.#state === 'connected') this.record.begin();
    return follower;
  }
}
