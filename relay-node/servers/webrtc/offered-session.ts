import { type Action, WEBRTC_PROTOCOLS } from '../../../shared/grant.ts';
import type { Params, Result } from '../../../shared/link.ts';
import type { EndReason, Reason } from '../../../shared/reasons.ts';
import { endReasonOf, Refusal } from '../../../shared/refusal.ts';
import type { SessionReport } from '../../../shared/reports.ts';
import { emptyStatistics } from '../../interceptors/statistics.ts';
import { nowMs } from '../../net/clock.ts';
import { reasonFor } from '../../net/failure.ts';
import { fingerprintOf } from '../../protocols/dtls/identity.ts';
import { newCname } from '../../protocols/sdp/media-lines.ts';
import type { Offer } from '../../protocols/sdp/offer.ts';
import type { ProposedSection } from '../../protocols/sdp/own-offer.ts';
import {
  proposeToPublisher,
  proposeToViewer,
  readAnswer,
  requireUse,
  writeServerOffer,
} from '../../protocols/sdp/server-offer.ts';
import type { FrameTrack } from '../../stream/frames/frame.ts';
import { choicesOf, requirePlayable } from '../../stream/playlists/choices.ts';
import { SessionRecord } from '../../stream/session-record.ts';
import type { StreamSource } from '../../stream/source.ts';
import type { Stream } from '../../stream/stream.ts';
import type { Session } from '../sessions.ts';
import { EarlyPeer } from './early-peer.ts';
import type { Prelude, SessionEnvironment, WebRtcSession } from './session.ts';

export interface OfferedSessionOptions {
  readonly params: Params<'webrtc.offer'>;
  readonly stream: Stream;
  /** Makes the session that follows this one, as if the answer were the client's offer. May refuse. */
  open(answer: Offer, stream: Stream, prelude: Prelude): WebRtcSession;
}

/**
 * A session from the relay's offer until the client's answer. It holds the name or a viewer's place, and no media. An
 * ordinary session with the same id then takes over.
 */
export class OfferedSession implements Session {
  readonly id: string;
  readonly action: Action;
  readonly heardAtMs = undefined;
  readonly statistics = emptyStatistics();
  readonly record: SessionRecord;
  readonly #options: OfferedSessionOptions;
  readonly #environment: SessionEnvironment;
  readonly #prelude: Prelude;
  readonly #proposed: readonly ProposedSection[];
  /** It serves as a reader too. */
  readonly #seat: StreamSource;
  readonly #validForMs: number;
  readonly #timer: NodeJS.Timeout;
  #stream: Stream;
  #successor: WebRtcSession | undefined;
  #endedBy: Reason | undefined;

  constructor(options: OfferedSessionOptions, environment: SessionEnvironment) {
    const { stream, params } = options;
    const { sessionId: id, action, grant } = params;
    const { demultiplexer, drops, log, emit } = environment;
    const close = (reason: EndReason): void => this.close(reason);
    const [cname, createdAtMs] = [newCname(), nowMs()];
    this.id = id;
    this.action = action;
    this.#options = options;
    this.#environment = environment;
    this.#stream = stream;
    this.#proposed = action === 'publish' ? proposeToPublisher() : proposeToViewer(tracksFor(stream, params), cname);
    this.#seat = { id, createdAtMs, heardAtMs: undefined, inlets: [], onAir() {}, onDemoted() {}, close };
    this.#sit(stream);
    this.#prelude = {
      cname,
      createdAtMs,
      peer: new EarlyPeer(demultiplexer, drops, (error) => close(reasonFor(error))),
    };
    this.record = new SessionRecord({
      ...{ id, action, log, emit, close },
      protocol: WEBRTC_PROTOCOLS[action],
      // The time limit is kept by the session that follows, which is the first to carry anything.
      grant: grant && { ...grant, endsAt: undefined },
      statistics: () => this.statistics,
      path: () => this.path,
    });
    this.#validForMs = stream.policy[`${action}TimeoutMs`];
    const detail = `The client did not answer the relay's offer within ${this.#validForMs / 1000} s.`;
    this.#timer = setTimeout(() => close({ code: 'answer-timeout', detail }), this.#validForMs);
  }

  get stream(): Stream {
    return this.#stream;
  }

  get path(): string {
    return this.#stream.path;
  }

  get endedBy(): Reason | undefined {
    return this.#endedBy ?? this.#successor?.endedBy;
  }

  offer(): Result<'webrtc.offer'> {
    const { candidates, identity } = this.#environment;
    const { credentials } = this.#prelude.peer;
    const offer = writeServerOffer(
      this.#proposed,
      { ...candidates(), credentials },
      fingerprintOf(identity.certificate),
    );
    return { offer, etag: credentials.ufrag, validForMs: this.#validForMs };
  }

  /** An answer that cannot be read changes nothing. One that cannot be used ends the session. */
  takeAnswer(text: string): void {
    const answer = readAnswer(text, this.#proposed);
    const stream = this.#stream;
    try {
      requireUse(answer, this.#proposed);
      this.#successor = stream.handOver(() => {
        this.#leave(stream);
        return this.#options.open(answer, stream, this.#prelude);
      });
    } catch (error) {
      this.close(endReasonOf(error));
      throw error;
    }
    clearTimeout(this.#timer);
    this.#successor.catchUpWith(this.#prelude.peer);
  }

  /** Candidates may be trickled before the answer, and a lite agent has no use for them. */
  patch({ ifMatch }: Params<'webrtc.patch'>): Result<'webrtc.patch'> {
    if (ifMatch === '*' || ifMatch.includes(this.#prelude.peer.credentials.ufrag)) return { restart: null };
    throw new Refusal('stale-etag', 'If-Match names another ICE session. Send the ETag that came with the offer.');
  }

  moveTo(stream: Stream): void {
    const left = this.#stream;
    this.#sit(stream);
    this.#stream = stream;
    this.#leave(left);
  }

  report(): SessionReport {
    const { grant, rendition } = this.#options.params;
    return {
      id: this.id,
      action: this.action,
      protocol: WEBRTC_PROTOCOLS[this.action],
      path: this.path,
      rendition: rendition?.key,
      relay: this.#environment.relayId,
      state: 'connecting',
      grant,
      remoteAddress: null,
      srtpProfile: null,
      createdAt: new Date(this.#prelude.createdAtMs).toISOString(),
      statistics: { ...this.statistics },
    };
  }

  close(reason: EndReason): void {
    if (this.#endedBy) return;
    this.#endedBy = reason.code;
    clearTimeout(this.#timer);
    this.record.end(reason);
    this.#leave(this.#stream);
    this.#prelude.peer.close();
    this.#environment.onClosed(this);
  }

  #sit(stream: Stream): void {
    if (this.action === 'publish') stream.addSource(this.#seat);
    else stream.addReader(this.#seat);
  }

  #leave(stream: Stream): void {
    if (this.action === 'publish') stream.removeSource(this.#seat);
    else stream.removeReader(this.#seat);
  }
}

/** A browser plays nothing while it waits for a video that it was offered, so a playlist of sound alone has none. May refuse. */
function tracksFor(stream: Stream, { rendition, playlist }: Params<'webrtc.offer'>): readonly FrameTrack[] {
  const reader = { video: [], audio: [], rendition, playlist };
  requirePlayable(stream, reader, true);
  const [best] = choicesOf(stream, reader) ?? [];
  return stream.frames.tracks.filter(({ kind }) => kind !== 'video' || !best || best.video);
}
