// The interceptor interface. It is public: docs/interceptors.md describes it.
import type { Logger } from 'pino';
import type { SessionStatistics } from '../../shared/reports.ts';
import type { Codec, MediaKind } from '../codecs/catalog.ts';
import type { RtcpPacket } from '../protocols/rtcp/packet.ts';
import type { RtpPacket } from '../protocols/rtp/packet.ts';
import type { FecFormat } from '../protocols/rtp/payload-types.ts';
import type { Attributes } from './attributes.ts';

/** Packets and their buffers are shared. To change one, pass on a copy. */
export type RtpHandler = (packet: RtpPacket, attributes: Attributes) => void;
/** Called with the packets of one datagram. */
export type RtcpHandler = (packets: readonly RtcpPacket[], attributes: Attributes) => void;

/** One RTP stream, as negotiated with the peer. */
export interface StreamInfo {
  readonly mid: string;
  readonly kind: MediaKind;
  readonly codec: Codec;
  readonly clockRate: number;
  /** From `a=fmtp`. */
  readonly parameters: ReadonlyMap<string, string>;
  readonly ssrc: number;
  readonly payloadType: number;
  readonly rtxPayloadType: number | undefined;
  /** Absent unless RED and ULPFEC are agreed. */
  readonly fec?: FecFormat;
  /** From `a=rtcp-fb`, such as "nack" and "nack pli". */
  readonly feedback: ReadonlySet<string>;
  /** The id of each header extension, by URI. */
  readonly extensions: ReadonlyMap<string, number>;
  /** Shared by the session's interceptors for as long as the stream is bound. */
  readonly attributes: Attributes;
}

/** A stream from a publisher, with a view of the track that it feeds. */
export interface IncomingStream extends StreamInfo {
  /** Its id, if it is one layer of simulcast. The layers share a `mid`. */
  readonly layer?: string;
  /** When a reader last asked for a keyframe, unless one has come since. */
  keyframeWantedAtMs(): number | undefined;
  /** The least time between two requests for a keyframe, as the app is set now. */
  keyframeRequestIntervalMs?(): number;
  /** Whether packets from before the first that came are wanted, which no gap would show. */
  lacksItsStart?(): boolean;
  /** Tells the track which moment on the sender's wall clock an RTP timestamp stands for. */
  synchronize(rtpTimestamp: number, senderUnixMs: number): void;
}

/** A stream to a viewer, with a view of the track that it reads. None of this needs sight of each packet. */
export interface OutgoingStream extends StreamInfo {
  /** Since the SSRC began, without retransmissions. Bytes are of payload. */
  sent(): { readonly packets: number; readonly bytes: number };
  /** The RTP timestamp of media captured at this moment, once the track has had a packet. */
  timestampAt(nowMs: number): number | undefined;
  /** Sends a packet again as it was first sent, in RTX if negotiated. False if it is no longer held. */
  resend(sequenceNumber: number): boolean;
  /** Sends it in RTX without its payload, to say that its number holds no media. Without RTX it does nothing. */
  resendEmpty?(sequenceNumber: number): void;
  requestKeyframe(): void;
}

/** What an interceptor can know of its session, and do in it. */
export interface SessionContext {
  readonly id: string;
  /** It changes if the session is redirected. */
  readonly path: string;
  readonly action: 'publish' | 'play';
  /** Whether the app allowed FEC in this direction when the session began. */
  readonly usesFec?: boolean;
  /** The relay's own SSRC, for the feedback that it sends. */
  readonly ssrc: number;
  readonly cname: string;
  /** What the API reports for the session. Interceptors keep it up to date. */
  readonly statistics: SessionStatistics;
  readonly log: Logger;
  /** Unix time that never steps. */
  nowMs(): number;
  /** Repeats until the session ends. The first call may come sooner than a full interval. */
  every(intervalMs: number, task: () => void): void;
  /** Sends one datagram, through every interceptor's outgoing RTCP handler. */
  sendRtcp(packets: readonly RtcpPacket[]): void;
}

/**
 * One session's instance of an interceptor. A bind method gets the next handler in the chain and returns its own;
 * returning nothing, or `next` itself, stays out of that flow. If anything here throws, the session ends.
 */
export interface Interceptor {
  bindIncomingRtp?(stream: IncomingStream, next: RtpHandler): RtpHandler | undefined;
  unbindIncomingRtp?(stream: IncomingStream): void;
  /** Returning a handler takes this one viewer's stream off the batched send path. */
  bindOutgoingRtp?(stream: OutgoingStream, next: RtpHandler): RtpHandler | undefined;
  unbindOutgoingRtp?(stream: OutgoingStream): void;
  bindIncomingRtcp?(next: RtcpHandler): RtcpHandler | undefined;
  unbindIncomingRtcp?(): void;
  bindOutgoingRtcp?(next: RtcpHandler): RtcpHandler | undefined;
  unbindOutgoingRtcp?(): void;
  /** The last call, after every unbind. */
  close?(): void;
}

/** Called once for each session, when it has connected. Returns nothing to stay out of that session. */
export type InterceptorFactory = (session: SessionContext) => Interceptor | undefined;
