// The m= section of data channels (RFC 8841), and the form that it had in that RFC's early drafts.
import { MAX_DATA_MESSAGE_BYTES } from '../../../shared/messages.ts';
import type { Media } from './formats.ts';
import type { Offer, OfferedSection } from './offer.ts';

export const SCTP_PORT = 5_000;
const FORMAT = 'webrtc-datachannel';
const PROTOCOL = 'UDP/DTLS/SCTP';
/** RFC 8841 §6.1. */
const USUAL_MAX_MESSAGE_BYTES = 65_536;
const STREAMS = 65_535;

/** What a peer's offer or answer says of its end. */
export interface DataSection {
  readonly protocol: string;
  readonly sctpPort: number;
  /** Infinite if it takes any size. */
  readonly maxMessageBytes: number;
  /** It has its port in the m= line, and expects an a=sctpmap. */
  readonly isEarlyForm: boolean;
}

/** Nothing for a section of another kind. */
export function readDataSection({
  type,
  protocol,
  payloads,
  sctpPort,
  maxMessageSize,
}: Media): DataSection | undefined {
  if (type !== 'application' || !/^((UDP|TCP)\/)?DTLS\/SCTP$/.test(protocol)) return undefined;
  const isEarlyForm = String(payloads) !== FORMAT;
  const port = Number(isEarlyForm ? payloads : (sctpPort ?? SCTP_PORT));
  if (!Number.isInteger(port) || port < 1 || port > 65_535) return undefined;
  const stated = typeof maxMessageSize === 'number' ? maxMessageSize : USUAL_MAX_MESSAGE_BYTES;
  return { protocol, sctpPort: port, maxMessageBytes: stated || Number.POSITIVE_INFINITY, isEarlyForm };
}

/** The one that is used, since a transport has one association: the first that shares the transport of the media. */
export function dataSectionIn({ sections, bundle }: Offer): OfferedSection | undefined {
  return sections.find(({ data, mid }) => data && bundle.has(mid));
}

/**
 * The relay's section: for an answer to `offered`, or without that for an offer. `transport` has the lines that follow
 * the m= line in any section: c=, ICE and DTLS, and a=mid. Those of them that are about RTCP are left out.
 */
export function dataSectionLines(transport: readonly string[], offered?: DataSection): string[] {
  const isEarlyForm = offered?.isEarlyForm;
  return [
    dataMediaLine(offered),
    ...transport.filter((line) => !line.startsWith('a=rtcp')),
    isEarlyForm ? `a=sctpmap:${SCTP_PORT} ${FORMAT} ${STREAMS}` : `a=sctp-port:${SCTP_PORT}`,
    `a=max-message-size:${MAX_DATA_MESSAGE_BYTES}`,
  ];
}

export function dataMediaLine(offered?: DataSection): string {
  return `m=application 9 ${offered?.protocol ?? PROTOCOL} ${offered?.isEarlyForm ? SCTP_PORT : FORMAT}`;
}
