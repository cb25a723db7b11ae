import { GCM } from '../clients/probe.ts';

const COLUMNS = {
  Server: (row) => row.name,
  SRTP: (row) => (row.profile === GCM ? 'AES-GCM' : 'AES-CM'),
  Viewers: (row) => `${row.viewers}`,
  'Feedback a second': (row) => row.feedbacksPerSecond.toFixed(0),
  'CPU per packet': (row) => `${row.cpuMicrosecondsPerPacket.toFixed(2)} µs`,
  'Of a core': (row) => `${(100 * row.cpuShare).toFixed(1)}%`,
  Delivered: (row) => `${(100 * row.delivery).toFixed(3)}%`,
  'Delay p50': (row) => `${row.delayP50Ms?.toFixed(1)} ms`,
  'Delay p99': (row) => `${row.delayP99Ms?.toFixed(1)} ms`,
  'Memory per viewer': (row) => `${Math.round(row.bytesPerViewer / 1000)} KB`,
};

/** Prints a Markdown table, then each target that this run can judge. Returns whether all were met. */
export function printReport(results) {
  const rows = Object.values(results);
  const [{ bitrateBps = 0, packetsPerSecond = 0 } = {}] = rows;
  console.log(
    `The stream: ${(bitrateBps / 1e6).toFixed(2)} Mbit/s in ${Math.round(packetsPerSecond)} packets a second.\n`,
  );
  const cells = [Object.keys(COLUMNS), ...rows.map((row) => Object.values(COLUMNS).map((format) => format(row)))];
  const widths = cells[0].map((_, column) => Math.max(...cells.map((line) => line[column].length)));
  cells.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  for (const line of cells) console.log(`| ${line.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`);

  const { gcm, feedback, werift, other } = results;
  if (!gcm) return true;
  const cheaperThan = (rival, times) => {
    const ratio = rival.cpuMicrosecondsPerPacket / gcm.cpuMicrosecondsPerPacket;
    return [`at most 1/${times} of the CPU per packet of ${rival.name} (it is 1/${ratio.toFixed(1)})`, ratio >= times];
  };
  const targets = [
    ['99.9% delivered', gcm.delivery >= 0.999],
    ['at most 200 KB per viewer', gcm.bytesPerViewer <= 200_000],
    ...(feedback ? [['99.9% delivered to viewers that send feedback', feedback.delivery >= 0.999]] : []),
    ...(werift ? [cheaperThan(werift, 12)] : []),
    ...(other ? [cheaperThan(other, 2)] : []),
  ];
  return printTargets('Targets for AES-GCM', targets);
}

/** Each target is a text, and whether it was met. Returns whether all were. */
export function printTargets(heading, targets) {
  console.log(`\n${heading}:`);
  for (const [target, met] of targets) console.log(`  ${met ? 'met   ' : 'MISSED'} ${target}`);
  return targets.every(([, met]) => met);
}
