/** How one source is being received (RFC 3550 §6.4.1). */
export interface ReceptionReport {
  readonly ssrc: number;
  /** Out of 256, since the previous report. */
  readonly fractionLost: number;
  readonly packetsLost: number;
  readonly highestSequence: number;
  /** In timestamp units. */
  readonly jitter: number;
  /** In compact NTP time, as is the delay. */
  readonly lastSenderReport: number;
  readonly delaySinceSenderReport: number;
}

export interface SenderReport {
  readonly type: 'sender-report';
  readonly ssrc: number;
  /** The NTP timestamp, as seconds and 2^-32 fractions. */
  readonly ntp: readonly [seconds: number, fraction: number];
  readonly rtpTimestamp: number;
  readonly packetCount: number;
  readonly octetCount: number;
  readonly reports: readonly ReceptionReport[];
}

export interface ReceiverReport {
  readonly type: 'receiver-report';
  readonly ssrc: number;
  readonly reports: readonly ReceptionReport[];
}

/** RFC 4585 §6.2.1. */
export interface Nack {
  readonly type: 'nack';
  readonly ssrc: number;
  readonly mediaSsrc: number;
  readonly sequenceNumbers: readonly number[];
}

/** Picture loss indication (RFC 4585 §6.3.1). */
export interface Pli {
  readonly type: 'pli';
  readonly ssrc: number;
  readonly mediaSsrc: number;
}

/** Full intra request (RFC 5104 §4.3.1). */
export interface Fir {
  readonly type: 'fir';
  readonly ssrc: number;
  readonly requests: readonly { readonly ssrc: number; readonly sequenceNumber: number }[];
}

/** Any other packet: the header's type and five-bit count or format, and all that follows the header. */
export interface RawRtcp {
  readonly type: 'raw';
  readonly packetType: number;
  readonly count: number;
  readonly body: Buffer;
}

export type RtcpPacket = SenderReport | ReceiverReport | Nack | Pli | Fir | RawRtcp;

export const PACKET_TYPE = {
  senderReport: 200,
  receiverReport: 201,
  sourceDescription: 202,
  transportFeedback: 205,
  payloadFeedback: 206,
} as const;

export const FEEDBACK_FORMAT = { nack: 1, pli: 1, fir: 4, transportCc: 15, application: 15 } as const;

/** Tells RTCP from RTP on a shared port (RFC 5761 §4). */
export function isRtcp(datagram: Buffer): boolean {
  const packetType = datagram[1] ?? 0;
  return packetType >= 192 && packetType <= 223;
}
