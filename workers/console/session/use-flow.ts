import { useEffect, useState } from 'preact/hooks';
import type { Connection } from './stay-connected.ts';

const SAMPLE_INTERVAL_MS = 1_000;
/** Samples in a row without a byte. A still screen is sent about once a second. */
const STALLED_AFTER_SAMPLES = 3;

/** What is passing over a connection. */
export interface Flow {
  /** Such as "1280×720 · H264 + opus · 2.5 Mbit/s". */
  readonly summary: string;
  /** Any media at all has passed. */
  readonly started: boolean;
  readonly stalled: boolean;
  /** Video has been negotiated, but no frame has been decoded yet. */
  readonly awaitingPicture: boolean;
  readonly hasVideo: boolean;
}

interface RtpStats {
  type: string;
  kind: string;
  codecId?: string;
  bytesReceived?: number;
  bytesSent?: number;
  frameWidth?: number;
  frameHeight?: number;
}

export function useFlow(connection: Connection | undefined): Flow | undefined {
  const peer = connection?.state === 'connected' ? connection.peer : undefined;
  const [flow, setFlow] = useState<Flow>();
  useEffect(() => {
    if (!peer) return undefined;
    let previous = { bytes: 0, atMs: performance.now() };
    let idleSamples = 0;
    let active = true;
    const timer = setInterval(async () => {
      const report = await peer.getStats().catch(() => undefined);
      if (!report || !active) return;
      const streams: RtpStats[] = [...report.values()].filter(({ type }) => /^(in|out)bound-rtp$/.test(type));
      const bytes = streams.reduce((sum, stream) => sum + bytesOf(stream), 0);
      const bitrateBps = (8000 * (bytes - previous.bytes)) / (performance.now() - previous.atMs);
      idleSamples = bytes === previous.bytes ? idleSamples + 1 : 0;
      previous = { bytes, atMs: performance.now() };

      // A simulcast has a stream for each size.
      const [video] = streams
        .filter(({ frameWidth }) => frameWidth)
        .sort((a, b) => (b.frameWidth ?? 0) - (a.frameWidth ?? 0));
      const codecs = streams
        .toSorted((a, b) => b.kind.localeCompare(a.kind))
        .flatMap(({ codecId = '' }) => report.get(codecId)?.mimeType.split('/')[1] ?? []);
      const parts = [
        video && `${video.frameWidth}×${video.frameHeight}`,
        [...new Set(codecs)].join(' + '),
        formatBitrate(bitrateBps),
      ];
      // A viewer that joined before the publisher was promised both kinds, and may get only one.
      const hasVideo = streams.some((stream) => stream.kind === 'video' && bytesOf(stream) > 0);
      const stalled = idleSamples >= STALLED_AFTER_SAMPLES;
      const summary = parts.filter(Boolean).join(' · ');
      setFlow({ summary, started: bytes > 0, stalled, awaitingPicture: hasVideo && !video, hasVideo });
    }, SAMPLE_INTERVAL_MS);
    return () => {
      active = false;
      clearInterval(timer);
      setFlow(undefined);
    };
  }, [peer]);
  return flow;
}

/** The receiving track of each transceiver that the answer put to use. */
export function activeTracks(peer: RTCPeerConnection): MediaStreamTrack[] {
  const used = peer.getTransceivers().filter(({ currentDirection }) => currentDirection?.endsWith('only'));
  return used.map(({ receiver }) => receiver.track);
}

function bytesOf({ bytesReceived, bytesSent }: RtpStats): number {
  return bytesReceived ?? bytesSent ?? 0;
}

export function formatBitrate(bitrateBps: number): string {
  return bitrateBps >= 1e6 ? `${(bitrateBps / 1e6).toFixed(1)} Mbit/s` : `${Math.round(bitrateBps / 1e3)} kbit/s`;
}
