// Most of the viewers, in a process of low priority, so that their work delays neither the source nor the timed viewers.
import { setPriority } from 'node:os';
import { startViewer } from './viewer.ts';

const [whepUrl, manner, count] = process.argv.slice(2);
const JOINING_AT_ONCE = 4;
/** One core cannot decrypt every packet of 200 viewers. */
const DECRYPT_EVERY = 32;
setPriority(19);

/** How many viewers have received each serial number. */
const copies = { audio: new Uint16Array(2 ** 20), video: new Uint16Array(2 ** 20) };
const viewers = [];
let started = 0;
async function join() {
  while (started++ < Number(count)) {
    viewers.push(
      await startViewer(whepUrl, JSON.parse(manner), DECRYPT_EVERY, (kind, serial) => copies[kind][serial]++),
    );
  }
}

process.on('message', ({ start, end }) => {
  if (!start) return process.send(viewers.reduce((sum, { feedbacks }) => sum + feedbacks, 0));
  const received = Object.entries(copies).flatMap(([kind, counts]) => [...counts.subarray(start[kind], end[kind])]);
  process.send(received.reduce((sum, n) => sum + n, 0));
});
process.on('disconnect', () => {
  for (const viewer of viewers) viewer.close();
  setTimeout(() => process.exit(), 100);
});
await Promise.all(Array.from({ length: JOINING_AT_ONCE }, join));
process.send('joined');
