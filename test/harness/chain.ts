import { pino } from 'pino';
import { onTestFinished, vi } from 'vitest';
import { Attributes } from '../../relay-node/interceptors/attributes.ts';
import { InterceptorChain } from '../../relay-node/interceptors/chain.ts';
import { defaultInterceptors } from '../../relay-node/interceptors/defaults.ts';
import { emptyStatistics } from '../../relay-node/interceptors/statistics.ts';
import { Ticker } from '../../relay-node/interceptors/ticker.ts';
import { EXTENSION } from '../../relay-node/protocols/rtp/extensions.ts';

export const SSRC = 1_000;

/** A chain on fake timers with one video stream bound, and a record of all that leaves it. */
export function rigChain(action, { registry = defaultInterceptors(), session, ...overrides } = {}) {
  if (!vi.isFakeTimers()) vi.useFakeTimers({ now: Date.UTC(2030, 0) });
  const record = { statistics: emptyStatistics(), rtcp: [], rtp: [], failures: [] };
  const chain = new InterceptorChain({
    session: {
      id: 'id',
      path: 'live/a',
      action,
      ssrc: 1,
      cname: 'relay',
      statistics: record.statistics,
      log: pino({ enabled: false }),
      nowMs: Date.now,
      ...session,
    },
    registry,
    ticker: new Ticker(),
    transmitRtcp: (packets) => record.rtcp.push(...packets),
    onFailure: (culprit) => record.failures.push(culprit),
  });
  onTestFinished(() => {
    chain.close();
    vi.useRealTimers();
  });
  const stream = {
    ...{ mid: '0', kind: 'video', codec: 'VP8', clockRate: 90_000, ssrc: SSRC, payloadType: 96, rtxPayloadType: 97 },
    feedback: new Set(['nack', 'nack pli']),
    extensions: new Map([[EXTENSION.transportCc, 3]]),
    attributes: new Attributes(),
    keyframeWantedAtMs: () => undefined,
    synchronize: vi.fn(),
    sent: () => ({ packets: 10, bytes: 1_000 }),
    timestampAt: () => 123,
    resend: vi.fn(() => true),
    resendEmpty: vi.fn(),
    requestKeyframe: vi.fn(),
    ...overrides,
  };
  const first = chain[action === 'publish' ? 'bindIncoming' : 'bindOutgoing'](stream, (packet) =>
    record.rtp.push(packet),
  );
  return {
    ...record,
    chain,
    stream,
    first,
    receive(number, fields) {
      const packet = {
        marker: true,
        payloadType: 96,
        timestamp: 0,
        ssrc: SSRC,
        extensions: [],
        payload: Buffer.from('data'),
      };
      first({ ...packet, sequenceNumber: number % 2 ** 16, ...fields }, new Attributes());
    },
    sentRtcp: (type) => record.rtcp.filter((packet) => packet.type === type),
  };
}
