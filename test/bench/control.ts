// `npm run bench:control`. docs/performance.md gives the method.
import { measureAdmission, median } from './admission.ts';
import { measureReactions } from './reactions.ts';
import { printTargets } from './report.ts';

const [few, many] = await measureAdmission();
for (const { tokens, apps, medianMs, cpuMs } of [few, many]) {
  console.log(
    `Admission with ${tokens} tokens and ${apps} apps: ${medianMs.toFixed(2)} ms, ${cpuMs.toFixed(2)} ms of CPU`,
  );
}
const reactions = await measureReactions();
for (const [name, timesMs] of Object.entries(reactions)) {
  console.log(`After ${name}: ${median(timesMs).toFixed(0)} ms, at worst ${Math.max(...timesMs).toFixed(0)} ms`);
}

const ratio = Math.max(many.medianMs / few.medianMs, many.cpuMs / few.cpuMs);
const targets = [
  [`an admission costs at most twice as much with much stored (it is ${ratio.toFixed(2)} times)`, ratio <= 2],
  ['a revocation takes effect everywhere within 5 s', Math.max(...reactions.revocation) <= 5_000],
  ['a standby takes over within 1 s', Math.max(...reactions.silence, ...reactions.goodbye) <= 1_000],
];
process.exitCode = printTargets('Targets', targets) ? 0 : 1;
