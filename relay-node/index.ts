// What the package exports.
export * from '../shared/api/client.ts';
export type { RelayReport, SessionStatistics } from '../shared/reports.ts';
export type { Codec, MediaKind } from './codecs/catalog.ts';
export { AttributeKey, Attributes, REBUILT, RETRANSMITTED } from './interceptors/attributes.ts';
export { defaultInterceptors } from './interceptors/defaults.ts';
export type {
  IncomingStream,
  Interceptor,
  InterceptorFactory,
  OutgoingStream,
  RtcpHandler,
  RtpHandler,
  SessionContext,
  StreamInfo,
} from './interceptors/interceptor.ts';
export { InterceptorRegistry } from './interceptors/registry.ts';
export type { Listener, RelayOptions, TurnListener, TurnOptions } from './options.ts';
export type { RtcpPacket } from './protocols/rtcp/packet.ts';
export { EXTENSION } from './protocols/rtp/extensions.ts';
export {
  JitterBuffer,
  type JitterBufferEvents,
  type JitterBufferOptions,
  type JitterBufferStatistics,
} from './protocols/rtp/jitter-buffer.ts';
export { findExtension, type RtpExtension, type RtpPacket } from './protocols/rtp/packet.ts';
export { type Relay, startRelay } from './relay.ts';
