// Prometheus's text format. A relay serves its own figures in it, and the edge those of every relay.
import type { RelayReport } from './reports.ts';

export const METRICS_MEDIA_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

export type Sample = readonly [labels: Readonly<Record<string, string>>, value: number | undefined];

export interface Family {
  /** A name that ends in `_total` is a counter, and any other a gauge. */
  readonly name: string;
  readonly help: string;
  readonly samples: readonly Sample[];
}

const plain = (value: number | undefined): Sample[] => [[{}, value]];

const RELAY_FAMILIES: readonly [name: string, help: string, read: (report: RelayReport) => Sample[]][] = [
  ['relay_info', 'The release and the send path.', ({ version, sendPath }) => [[{ version, send_path: sendPath }, 1]]],
  ['streams', 'Streams with a publisher or a waiting viewer, and copies.', ({ streams }) => plain(streams)],
  ['copies', 'Streams that it pulls from other relays.', ({ cascade }) => plain(cascade?.copies)],
  ['hops', 'Copies that other relays pull from it.', ({ cascade }) => plain(cascade?.hops)],
  ['relay_draining', 'Whether it takes no new sessions.', ({ draining }) => plain(draining ? 1 : 0)],
  [
    'sessions',
    'Open sessions.',
    ({ usage }) => [
      [{ action: 'publish' }, usage?.publishers],
      [{ action: 'play' }, usage?.viewers],
    ],
  ],
  ['max_sessions', 'The most sessions that the relay takes.', ({ maxSessions }) => plain(maxSessions)],
  ['received_packets_total', 'Media packets from publishers.', ({ usage }) => plain(usage?.packetsReceived)],
  ['received_bytes_total', 'Payload bytes from publishers.', ({ usage }) => plain(usage?.bytesReceived)],
  ['sent_packets_total', 'Media packets to viewers.', ({ usage }) => plain(usage?.packetsSent)],
  ['sent_bytes_total', 'Payload bytes to viewers.', ({ usage }) => plain(usage?.bytesSent)],
  ['data_channels', 'Open data channels.', ({ data }) => plain(data?.channels)],
  [
    'data_messages_total',
    'Messages on data channels.',
    ({ data }) => [
      [{ outcome: 'received' }, data?.messagesReceived],
      [{ outcome: 'refused' }, data?.messagesRefused],
      [{ outcome: 'sent' }, data?.messagesSent],
      [{ outcome: 'dropped' }, data?.messagesDropped],
    ],
  ],
  [
    'dropped_total',
    'Datagrams, link messages and events that the relay dropped.',
    ({ dropped }) => Object.entries(dropped).map(([cause, count]) => [{ cause }, count]),
  ],
  [
    'recorders',
    'Streams that are being recorded, or should be and cannot.',
    ({ recording }) => [
      [{ state: 'running' }, recording?.running],
      [{ state: 'error' }, recording?.failing],
    ],
  ],
  [
    'feeds',
    'Origins, ports for MPEG-TS and forwards.',
    ({ feeds = [] }) => feeds.map(({ kind, state, count }) => [{ kind, state }, count]),
  ],
  [
    'transcodes',
    'Tracks that are being transcoded.',
    ({ transcoding }) => [
      [{ kind: 'video' }, transcoding?.video],
      [{ kind: 'audio' }, transcoding?.audio],
    ],
  ],
  ['packagers', 'Streams that are being cut into segments.', ({ packaging }) => plain(packaging?.streams)],
  ['packaged_frames_total', 'Frames put into segments.', ({ packaging }) => plain(packaging?.frames)],
  ['segment_bytes', 'Held for viewers of HLS and DASH.', ({ packaging }) => plain(packaging?.bytes)],
  ['max_video_transcodes', 'The most that the relay runs.', ({ transcoding }) => plain(transcoding?.maxVideo)],
  ['recording_pending_bytes', 'Recorded, and not uploaded yet.', ({ recording }) => plain(recording?.pendingBytes)],
  ['relay_cpu_seconds_total', "CPU time of the relay's process.", ({ usage }) => plain(usage?.cpuSeconds)],
  ['relay_memory_bytes', "Resident memory of the relay's process.", ({ usage }) => plain(usage?.memoryBytes)],
];

export function relayFamilies(relays: readonly (readonly [id: string, report: RelayReport])[]): Family[] {
  return RELAY_FAMILIES.map(([name, help, read]) => ({
    name,
    help,
    samples: relays.flatMap(([relay, report]) =>
      read(report).map(([labels, value]): Sample => [{ relay, ...labels }, value]),
    ),
  }));
}

export function formatMetrics(families: readonly Family[]): string {
  const lines = families.flatMap(({ name, help, samples }) => [
    `# HELP millrace_${name} ${help}`,
    `# TYPE millrace_${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}`,
    ...samples.flatMap(([labels, value]) => (value === undefined ? [] : `millrace_${name}${braces(labels)} ${value}`)),
  ]);
  return `${lines.join('\n')}\n`;
}

function braces(labels: Sample[0]): string {
  const quote = (value: string): string => `"${value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
  const pairs = Object.entries(labels).map(([name, value]) => `${name}=${quote(value)}`);
  return pairs.length > 0 ? `{${pairs.join(',')}}` : '';
}
