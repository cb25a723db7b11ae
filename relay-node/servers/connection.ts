// What the server of a protocol and the rest of the relay know of each other, whichever side dialled.
import type { Logger } from 'pino';
import type { FeedProgress, Remote } from '../../shared/feeds.ts';
import type { Action } from '../../shared/grant.ts';
import type { Knock, Wish } from '../../shared/knock.ts';
import type { Params } from '../../shared/link.ts';
import type { Policy } from '../../shared/policy.ts';
import type { EndReason } from '../../shared/reasons.ts';
import type { SessionStatistics } from '../../shared/reports.ts';
import type { DropCounter } from '../net/drop-counter.ts';
import type { Need, Wants } from '../stream/conversion/needs.ts';
import type { FrameInlet } from '../stream/frames/frame-inlet.ts';
import type { Inlet } from '../stream/inlet.ts';
import type { Follower } from '../stream/playback/follower.ts';
import type { PacketWants } from '../stream/playback/packet-choice.ts';
import type { PacketListener, PacketPlayback } from '../stream/playback/packet-playback.ts';
import type { Playback, PlaybackListener } from '../stream/playback/playback.ts';

/** One peer. */
export interface Connection {
  /** With its port. */
  readonly remoteAddress: string | null;
  /** When it last gave a sign of life. */
  readonly heardAtMs: number;
  statistics(): Partial<SessionStatistics>;
  /** Only one that plays files has this. */
  progress?(): FeedProgress;
  /** Tells the peer if it can, and releases everything. It may still write the frames that it holds. Safe to call twice. */
  close(reason: EndReason): void;
}

/** A connection's place at a stream. It is taken up once, in one of the two ways that each kind has. */
interface Place {
  readonly id: string;
  readonly path: string;
  readonly policy: Policy;
  readonly log: Logger;
  /** Leads to `Connection.close`. Whoever finds that the connection has ended calls this; the first reason counts. */
  close(reason: EndReason): void;
}

export interface PublisherSeat extends Place {
  /** The peer is connected, and what it sends goes here. The seat is closed if that is nothing for some seconds. */
  publish(): FrameInlet;
  publishPackets(inlets: readonly Inlet[]): void;
}

export interface PlayerSeat extends Place {
  /**
   * The listener may be called before this returns. Throws a `Refusal` if the stream has tracks and cannot be given as it
   * is wanted, and then the caller closes the seat. If that comes about later, the seat closes itself.
   */
  play(wants: Wants, listener: PlaybackListener): Playback;
  playPackets(wants: PacketWants, listener: PacketListener): PacketPlayback;
}

export interface ForwardSeat extends PlayerSeat {
  /** What `play` would now have to do to each track. For a protocol that names its codecs before the peer agrees. */
  needs(wants: Wants): Need[];
}

/** `action` says which half of it may be used. */
export interface Admitted extends PublisherSeat, PlayerSeat {
  readonly action: Action;
  readonly srt: Params<'session.open'>['srt'];
  readonly origin: Params<'session.open'>['origin'];
  /** For a reader of another kind. It is given the stream at once, unless the seat has closed. */
  read<Kind extends Follower>(follower: Kind): Kind;
}

export interface Gate {
  /**
   * Asks the edge. Rejects with a `Refusal` that is safe to show the client, and then the caller
   * closes the connection. Whatever happened to the connection meanwhile, a seat that is given must be closed.
   */
  admit(wish: Wish, client: Knock['client'], connection: Connection): Promise<Admitted>;
}

export interface ServerOptions {
  /** By default, every address. */
  readonly host?: string;
  /** 0 picks one that is free. */
  readonly port: number;
  readonly gate: Gate;
  readonly drops: DropCounter;
  readonly log: Logger;
}

/** One port of one protocol. */
export interface Server {
  readonly port: number;
  /** For when its sessions have ended. */
  close(): void;
}

/**
 * Connects to another server, and takes up the seat once that has agreed. Neither throws, and neither uses the seat
 * before it has returned. A push gives up by itself if it is not agreed within seconds.
 */
export interface Dialler {
  pull(remote: Remote, seat: PublisherSeat): Connection;
  push(remote: Remote, seat: ForwardSeat): Connection;
}
