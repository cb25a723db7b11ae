import { execFileSync } from 'node:child_process';
import { networkInterfaces } from 'node:os';
import { onTestFinished } from 'vitest';
import { startLossyLink } from '../../harness/lossy-link.ts';

const tc = (line) => execFileSync('tc', line.split(' '));

/** A way to the relay's port, 20 ms long, whose downlink is a token bucket of the system's with a queue of `queueMs`. */
export async function startShapedLink(targetPort, kbps, { queueMs = 200, ...options } = {}) {
  if (Object.keys(networkInterfaces()).join() !== 'lo')
    throw new Error('This needs a network namespace of its own. Run it with "npm run proof:playback".');
  const link = await startLossyLink(targetPort, { delayMs: 20, ...options });
  const shape = (rate) =>
    tc(`qdisc replace dev lo parent 1:1 handle 2: tbf rate ${rate}kbit burst 6k latency ${queueMs}ms`);
  tc('qdisc add dev lo root handle 1: htb');
  onTestFinished(() => {
    link.close();
    tc('qdisc delete dev lo root');
  });
  tc('class add dev lo parent 1: classid 1:1 htb rate 1gbit quantum 1500');
  tc(
    `filter add dev lo parent 1: protocol ip u32 match ip protocol 17 0xff match ip sport ${link.port} 0xffff flowid 1:1`,
  );
  shape(kbps);
  return { port: link.port, shape };
}
